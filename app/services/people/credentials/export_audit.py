"""Auditing exports of personal data."""

from app.schemas.events import EventFilter
from app.schemas.history import PeriodFilter
from app.schemas.users import UserFilter
from app.services.base import audit
from app.services.base.audit import Actor
from app.services.base.runtime import Runtime
from app.services.people.credentials import bounded_events
from app.services.people.credentials.bounded_events import Limit

PER_ACTOR = 60
_FILTERS = {"users": UserFilter, "events": EventFilter, "access": PeriodFilter}
_PERSONAL = ("q", "login_id")
"""Filters whose values are left out, since deleting the person would not erase them."""


async def record(rt: Runtime, actor: Actor, query: UserFilter | EventFilter | PeriodFilter) -> None:
    """Call this before any of the file is sent."""
    what = next(name for name, kind in _FILTERS.items() if isinstance(query, kind))
    kind = f"{what}_exported"
    given = query.model_dump(mode="json", exclude_defaults=True, exclude={"format"})
    filters = [name if name in _PERSONAL else f"{name}={value}" for name, value in given.items()]
    summary = f"Exported {what} by {', '.join(filters)}" if filters else f"Exported all {what}"
    limit = Limit((kind, str(actor.user_id or actor.name)), PER_ACTOR, "this actor")
    await bounded_events.record(
        rt, [limit], summary, lambda db, text: audit.record_change(rt, db, actor, kind, text)
    )
