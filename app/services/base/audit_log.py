"""Reading and filtering the audit log."""

from sqlalchemy import Select, select

from app.errors import NotFound
from app.models import Event
from app.models.event import IS_RARE
from app.models.user import match_key
from app.schemas.common import Page
from app.schemas.events import EventFilter, EventQuery, EventView
from app.services.base import pagination
from app.services.base.audit import grouped
from app.services.base.runtime import Runtime
from app.text import one_line

_MISREAD = str.maketrans("OIL", "011", "- ")


def view(event: Event) -> EventView:
    columns = {
        name: getattr(event, name) for name in EventView.model_fields if hasattr(event, name)
    }
    return EventView.model_validate(columns | event.details)


def matching(query: EventFilter) -> Select[Event]:
    rows = select(Event)
    if query.login_id:
        rows = rows.where(Event.login_key == match_key(query.login_id))
    if query.user_id is not None:
        rows = rows.where(Event.user_id == query.user_id)
    if query.kind:
        rows = rows.where(Event.kind == query.kind)
        if query.kind != "sign_in" and not (query.kind == "renewal" and query.routine):
            rows = rows.where(IS_RARE)
    if query.outcome:
        rows = rows.where(Event.outcome == query.outcome)
    if query.since:
        rows = rows.where(Event.at >= query.since)
    if query.until:
        rows = rows.where(Event.at < query.until)
    if query.connection:
        rows = rows.where(Event.connection == query.connection)
    if query.warnings:
        rows = rows.where(Event.has_warnings)
    return rows if query.routine else rows.where(~Event.is_routine)


async def list_events(rt: Runtime, query: EventQuery) -> Page[EventView]:
    async with rt.database.read() as db:
        return await pagination.newest_first(db, matching(query), Event.id, query, view)


async def kinds(rt: Runtime) -> list[str]:
    """The event kinds in the log, found with one index look-up each instead of a full scan."""
    found = [""]
    rare = select(Event.kind).where(IS_RARE).order_by(Event.kind).limit(1)
    async with rt.database.read() as db:
        while kind := await db.scalar(rare.where(Event.kind > found[-1])):
            found.append(kind)
    return sorted({"sign_in", "renewal", *found[1:]})


async def get_event(rt: Runtime, reference: str) -> EventView:
    """Find an event by its reference, ignoring case, spacing and look-alikes such as O for 0."""
    wanted = grouped(one_line(reference).upper().translate(_MISREAD))
    async with rt.database.read() as db:
        if event := await db.scalar(select(Event).where(Event.reference == wanted)):
            return view(event)
    days = rt.settings.event_retention_days
    raise NotFound(f"No event has this reference. Events are kept for {days} days.")
