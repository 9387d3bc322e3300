"""Switching between passwords and SSO, and a further connection on and off."""

from fastapi import APIRouter, Depends, Response

from app.errors import ConfigIncomplete, Problem, RevisionConflict, UntestedConfig
from app.routers.console.connections import home_of, place_of
from app.routers.console.entry import ConsoleVisit, Visiting
from app.schemas.config import Deactivation
from app.services.setup.connections import connection_list, switching
from app.services.setup.drafts import config_view
from app.web.connection_routes import Slug, for_each
from app.web.request import sso_offered

_routes = APIRouter(dependencies=[Depends(sso_offered)])


async def _page(at: ConsoleVisit, slug: str, problem: Problem | None = None) -> Response:
    draft = await config_view.show_draft(at.rt, slug)
    return at.page(
        "switch",
        problem,
        draft=draft,
        preview=await switching.preview(at.rt, slug),
        to_review=await switching.to_review(at.rt, slug, draft.revision),
        **await place_of(at, slug),
    )


async def _back(at: ConsoleVisit, slug: str, done: str) -> Response:
    has_idp = (await connection_list.get_connection(at.rt, slug)).kind == "saml"
    return at.go(f"{home_of(slug)}{'/authentication' if has_idp else ''}?done={done}")


@_routes.get("/switch")
async def confirm(at: Visiting, slug: Slug) -> Response:
    return await _page(at, slug)


@_routes.post("/activate")
async def activate(at: Visiting, slug: Slug) -> Response:
    force = "force" in at.form
    try:
        await switching.activate(at.rt, slug, at.actor, force=force, revision=at.if_revision)
    except (RevisionConflict, ConfigIncomplete, UntestedConfig) as problem:
        return await _page(at, slug, problem)
    return await _back(at, slug, "activated")


@_routes.post("/deactivate")
async def deactivate(at: Visiting, slug: Slug) -> Response:
    how = Deactivation(notify="notify" in at.form, disable_dormant="disable_dormant" in at.form)
    await switching.deactivate(at.rt, slug, at.actor, how)
    return await _back(at, slug, "deactivated")


router = for_each(_routes, "/console", "/console/connections/{slug}")
