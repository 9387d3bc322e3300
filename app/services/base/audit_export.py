"""Exporting the audit log as CSV or JSON Lines."""

from app.models import Event
from app.schemas.import_export import EventExport
from app.services.base import audit_log, exporting, pagination
from app.services.base.runtime import Runtime

_COLUMNS = (
    "at",
    "reference",
    "kind",
    "outcome",
    "code",
    "summary",
    "actor",
    "user_id",
    "login_id",
    "address",
    "verified",
    "warnings",
    "changes",
    "actor_user_id",
)


async def of_events(rt: Runtime, query: EventExport) -> exporting.Export:
    rows = audit_log.matching(query)
    pages = await exporting.read_pages(
        rt, lambda db, at: pagination.newest_first(db, rows, Event.id, at, audit_log.view)
    )
    name = f"events-{rt.clock():%Y-%m-%d}"
    if query.format == "jsonl":
        return exporting.as_json_lines(name, pages)
    return exporting.as_csv(name, _COLUMNS, pages)
