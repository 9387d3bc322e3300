"""Importing and exporting."""

from typing import Annotated, Any

from fastapi import APIRouter, Query, Request, Response

from app.schemas.import_export import EventExport, ImportQuery, ImportReport
from app.schemas.users import UserFilter
from app.services.base import audit_export
from app.services.people.credentials import export_audit
from app.services.people.import_export import exports, imports
from app.services.people.import_export.progress import Progress
from app.web import streams
from app.web.guards import Admin
from app.web.request import Rt

router = APIRouter(prefix="/admin")

_TEXT = {"schema": {"type": "string"}}
_FILE = {
    "text/csv": _TEXT | {"example": "login_id,email\nartist,artist@example.com\n"},
    "application/octet-stream": {"schema": {"type": "string", "format": "binary"}},
}


@router.post(
    "/users/import",
    tags=["Users"],
    response_model=ImportReport,
    openapi_extra={"requestBody": {"required": True, "content": _FILE}},
)
async def import_users(
    request: Request, query: Annotated[ImportQuery, Query()], rt: Rt, actor: Admin
) -> ImportReport | Response:
    """Create, update and rename users from a CSV, TSV or xlsx file, which is the raw body.

    Any bad row gives 422, and nothing changes. No one is mailed. With
    `Accept: application/x-ndjson`, lines of `progress` precede one of `result` or `problem`.
    """
    data = await request.body()
    if not streams.wants_progress(request):
        return await imports.import_users(rt, data, query, actor)

    async def work(progress: Progress) -> dict[str, Any]:
        return (await imports.import_users(rt, data, query, actor, progress)).model_dump()

    return streams.with_progress(request, work)


@router.get(
    "/users/export",
    tags=["Users"],
    response_class=Response,
    responses={200: {"content": {"text/csv": _TEXT}}},
)
async def export_users(query: Annotated[UserFilter, Query()], rt: Rt, actor: Admin) -> Response:
    """Users as CSV, oldest first. It holds no password hash, and imports with nothing changed."""
    export = await exports.of_users(rt, query)
    await export_audit.record(rt, actor, query)
    return streams.download(export)


@router.get(
    "/events/export",
    tags=["Sessions, events and mail"],
    response_class=Response,
    responses={200: {"content": {"text/csv": _TEXT, streams.JSON_LINES: {}}}},
)
async def export_events(query: Annotated[EventExport, Query()], rt: Rt, actor: Admin) -> Response:
    """Events as CSV, newest first; or, with `format=jsonl`, whole and one to a line."""
    export = await audit_export.of_events(rt, query)
    await export_audit.record(rt, actor, query)
    return streams.download(export)
