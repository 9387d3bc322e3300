"""Making and revoking set-up links."""

from fastapi import APIRouter, Depends, Response

from app.routers.console.connections import place_of
from app.routers.console.entry import ConsoleVisit, Visiting
from app.schemas.setup_links import CreatedSetupLink
from app.services.setup.links import setup_links
from app.web.connection_routes import PathSlug
from app.web.request import sso_offered

router = APIRouter(prefix="/console/connections/{slug}/setup-links")


async def _page(
    at: ConsoleVisit, slug: str, done: str | None = None, created: CreatedSetupLink | None = None
) -> Response:
    return at.page(
        "setup_links",
        **await place_of(at, slug),
        links=(await setup_links.list_links(at.rt, slug)).items,
        created=created,
        done=done,
    )


@router.get("")
async def links_page(slug: PathSlug, at: Visiting, done: str | None = None) -> Response:
    return await _page(at, slug, done)


@router.post("", dependencies=[Depends(sso_offered)])
async def make_link(slug: PathSlug, at: Visiting) -> Response:
    created = await setup_links.create(at.rt, slug, at.actor)
    # No redirect, which would put the link's secret in a URL.
    return await _page(at, slug, created=created)


@router.post("/{link_id}/revoke")
async def revoke_link(slug: PathSlug, link_id: str, at: Visiting) -> Response:
    await setup_links.revoke(at.rt, slug, link_id, at.actor)
    return at.go(f"/connections/{slug}/setup-links?done=revoked")
