"""SCIM's routes, whichever slashes and case an IdP uses. A redirect could lose the token."""

import re

from starlette.types import ASGIApp, Receive, Scope, Send

from app.services.scim.protocol import PREFIX
from app.web.request import path_of

_SCIM = re.compile(r"/+scim/+v2(?:/|\Z)", re.IGNORECASE)
_ENDPOINTS = {
    name.lower(): name
    for name in ("Users", "Groups", "ServiceProviderConfig", "ResourceTypes", "Schemas")
}


class ScimPaths:
    def __init__(self, app: ASGIApp) -> None:
        self.app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "http" and (found := _SCIM.match(path := path_of(scope))):
            root = scope["path"].removesuffix(path)
            scope["path"] = f"{root}{PREFIX}/{_normalised(path[found.end() :])}"
        await self.app(scope, receive, send)


def _normalised(path: str) -> str:
    """An ID keeps its case."""
    segments = [
        ".search" if each.lower() == ".search" else each for each in path.split("/") if each
    ]
    if segments:
        segments[0] = _ENDPOINTS.get(segments[0].lower(), segments[0])
    return "/".join(segments)
