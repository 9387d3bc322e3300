"""The first page."""

from fastapi import APIRouter, Response

from app.routers.console import sso_settings
from app.routers.console.entry import Visiting
from app.services.delivery.mail import outbox
from app.services.operation import overview
from app.services.sso import home_realm
from app.terms import DEFAULT_CONNECTION

router = APIRouter()


@router.get("/console")
async def show(at: Visiting, done: str | None = None) -> Response:
    """Until SSO is live, setting it up comes first."""
    if not await home_realm.studio_uses_sso(at.rt):
        return await sso_settings.show(at, DEFAULT_CONNECTION, done)
    return await show_overview(at, done)


@router.get("/console/overview")
async def show_overview(at: Visiting, done: str | None = None) -> Response:
    backlog, troubled_mail = await outbox.troubled(at.rt)
    found = await overview.overview(at.rt)
    return at.page("overview", found=found, backlog=backlog, troubled_mail=troubled_mail, done=done)
