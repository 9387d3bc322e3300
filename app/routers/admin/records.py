"""The overview, sessions, events and mail."""

from typing import Annotated

from fastapi import APIRouter, Query

from app.schemas.common import Line, Page, RowId
from app.schemas.events import EventQuery, EventView
from app.schemas.mail import MailQuery, MailRetried, MailView
from app.schemas.overview import Overview
from app.schemas.sessions import ListedSession, SessionQuery
from app.services.base import audit_log
from app.services.delivery.mail import outbox
from app.services.operation import overview
from app.services.sessions import admin_sessions
from app.web.guards import Admin
from app.web.request import Rt

router = APIRouter(prefix="/admin", tags=["Sessions, events and mail"])


@router.get("/overview")
async def show_overview(rt: Rt) -> Overview:
    """Sign-ins by day, why they fail, the live certificates, and what needs attention."""
    return await overview.overview(rt)


@router.get("/sessions")
async def list_sessions(query: Annotated[SessionQuery, Query()], rt: Rt) -> Page[ListedSession]:
    """Sessions that have not expired and, if asked, renewable ones, newest first."""
    return await admin_sessions.list_sessions(rt, query)


@router.delete("/sessions/{session_id}", status_code=204)
async def end_session(session_id: Line, rt: Rt, actor: Admin) -> None:
    """End a session, for every token that it has, and the tool sessions made from it."""
    await admin_sessions.end_one(rt, session_id, actor)


@router.get("/events")
async def list_events(query: Annotated[EventQuery, Query()], rt: Rt) -> Page[EventView]:
    """Sign-ins and admin changes, newest first."""
    return await audit_log.list_events(rt, query)


@router.get("/events/{reference}")
async def show_event(reference: Line, rt: Rt) -> EventView:
    """The event behind the reference on a user's error page."""
    return await audit_log.get_event(rt, reference)


@router.get("/mail")
async def list_mail(query: Annotated[MailQuery, Query()], rt: Rt) -> Page[MailView]:
    """The outbox, newest first."""
    return await outbox.list_mail(rt, query)


@router.post("/mail/retry")
async def retry_all_mail(rt: Rt, actor: Admin) -> MailRetried:
    """Send every undelivered message again, now: those that wait, and those that failed."""
    return await outbox.retry_all(rt, actor)


@router.post("/mail/{mail_id}/retry")
async def retry_mail(mail_id: RowId, rt: Rt, actor: Admin) -> MailView:
    """Send an undelivered message again, to the user's present address."""
    return await outbox.retry(rt, mail_id, actor)
