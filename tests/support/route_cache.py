"""FastAPI takes two seconds to analyse our routes for each app. They are the same in every one."""

from unittest.mock import patch

from fastapi import FastAPI

_include = FastAPI.include_router
_included = {}


def _include_once(app, router):
    routes = app.router.routes
    if id(router) in _included:
        routes.extend(_included[id(router)])
    else:
        first = len(routes)
        _include(app, router)
        _included[id(router)] = routes[first:]


def shared_routes():
    """Apps that are made inside it share their routes. Middleware and state stay their own."""
    return patch.object(FastAPI, "include_router", _include_once)
