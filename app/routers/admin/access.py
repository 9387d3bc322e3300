"""The policy, and the history of access."""

from typing import Annotated

from fastapi import APIRouter, Query, Response

from app.schemas.history import PeriodFilter, PeriodPage, PeriodQuery
from app.schemas.policy import PolicyPatch, PolicySaved, PolicyView
from app.services.people import site_policy
from app.services.people.access import review
from app.services.people.credentials import export_audit
from app.web import streams
from app.web.guards import Admin
from app.web.request import Rt

router = APIRouter(prefix="/admin", tags=["Policy and access"])


@router.get("/policy")
async def show_policy(rt: Rt) -> PolicyView:
    """The studio's own rules, for every connection."""
    return await site_policy.show(rt)


@router.patch("/policy")
async def change_policy(
    patch: PolicyPatch, rt: Rt, actor: Admin, dry_run: bool = False
) -> PolicySaved:
    """Change some of them. A limit on sessions also holds for those that are open."""
    return await site_policy.change(rt, patch, actor, dry_run=dry_run)


@router.get("/access")
async def list_access(query: Annotated[PeriodQuery, Query()], rt: Rt) -> PeriodPage:
    """The periods of access that touch a span, by default now. The latest to begin is first."""
    return await review.list_periods(rt, query)


@router.get(
    "/access/export",
    response_class=Response,
    responses={200: {"content": {"text/csv": {"schema": {"type": "string"}}}}},
)
async def export_access(query: Annotated[PeriodFilter, Query()], rt: Rt, actor: Admin) -> Response:
    """The same as CSV, oldest first."""
    export = await review.export(rt, query)
    await export_audit.record(rt, actor, query)
    return streams.download(export)
