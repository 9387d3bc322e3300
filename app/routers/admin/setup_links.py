"""Set-up links."""

from fastapi import APIRouter, Depends

from app.schemas.common import Page
from app.schemas.setup_links import CreatedSetupLink, SetupLinkView
from app.services.setup.links import setup_links
from app.web.connection_routes import PathSlug
from app.web.guards import Admin
from app.web.request import Rt, sso_offered

router = APIRouter(prefix="/admin/connections/{slug}/setup-links", tags=["Connections"])


@router.get("")
async def list_setup_links(slug: PathSlug, rt: Rt) -> Page[SetupLinkView]:
    """The links that still work, newest first, on one page. Their URLs are not kept."""
    return await setup_links.list_links(rt, slug)


@router.post("", status_code=201, dependencies=[Depends(sso_offered)])
async def create_setup_link(slug: PathSlug, rt: Rt, actor: Admin) -> CreatedSetupLink:
    """Make a link with which an IdP's admin fills in and tests the draft, for seven days.

    This answer is the only time that it is shown. Can fail with `sso_not_available`.
    """
    return await setup_links.create(rt, slug, actor)


@router.delete("/{link_id}", status_code=204)
async def revoke_setup_link(slug: PathSlug, link_id: str, rt: Rt, actor: Admin) -> None:
    """End a link and its cookie, and void its tests. What its holder saved stays in the draft."""
    await setup_links.revoke(rt, slug, link_id, actor)
