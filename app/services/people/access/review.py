"""Reading the history of access, for an audit or a review."""

from collections.abc import Callable
from datetime import datetime, timedelta

from sqlalchemy import select

from app.database.transaction import Db
from app.models import AccessPeriod, User
from app.schemas.common import Page, PageQuery
from app.schemas.history import PeriodFilter, PeriodPage, PeriodQuery, PeriodView
from app.services.base import exporting, pagination
from app.services.base.runtime import Runtime
from app.services.base.site import load_site
from app.services.people import activity
from app.services.people.access.history import IS_OPEN

SOON = timedelta(days=7)
_USUAL_DORMANT_DAYS = 90
_STORED = [name for name in PeriodView.model_fields if hasattr(AccessPeriod, name)]


class _Exported(PeriodView):
    complete_since: datetime


def _matching(query: PeriodFilter, now: datetime, dormant_days: int | None) -> pagination.Rows:
    until = query.until or max(now, query.since or now)
    since = query.since or until
    is_dormant = activity.is_unseen_since(now - timedelta(dormant_days or _USUAL_DORMANT_DAYS))
    rows = (
        select(AccessPeriod, User.access_ends_at, is_dormant)
        .outerjoin(User, IS_OPEN & (User.id == AccessPeriod.user_id))
        .where(AccessPeriod.since <= until, IS_OPEN | (AccessPeriod.until > since))
        .where(User.access_ends_at.is_(None) | (User.access_ends_at > since))
    )
    equal = query.model_dump(include={*_STORED} - {"since", "until"}, exclude_none=True)
    return rows.where(*(getattr(AccessPeriod, name) == value for name, value in equal.items()))


def _viewer(now: datetime, complete_since: datetime) -> Callable[..., _Exported]:
    def view(period: AccessPeriod, end: datetime | None, is_dormant: bool | None) -> _Exported:
        shown = {name: getattr(period, name) for name in _STORED}
        if end and end <= now:  # The decision follows within a second.
            shown["until"], end = end, None
        return _Exported(
            **shown,
            expires_at=end,
            ends_soon=end is not None and end <= now + SOON,
            dormant=shown["until"] is None and bool(is_dormant),
            complete_since=complete_since,
        )

    return view


async def list_periods(rt: Runtime, query: PeriodQuery) -> PeriodPage:
    now = rt.clock()
    async with rt.database.read() as db:
        site = await load_site(db)
        rows, began = _matching(query, now, site.dormant_days), site.history_since or now
        page = await pagination.newest_first(db, rows, AccessPeriod.id, query, _viewer(now, began))
    return PeriodPage(items=[*page.items], next=page.next, complete_since=began)


async def export(rt: Runtime, query: PeriodFilter) -> exporting.Export:
    now = rt.clock()
    async with rt.database.read() as db:
        site = await load_site(db)
    rows, view = _matching(query, now, site.dormant_days), _viewer(now, site.history_since or now)

    async def fetch(db: Db, at: PageQuery) -> Page[_Exported]:
        return await pagination.oldest_first(db, rows, AccessPeriod.id, at, view)

    pages = await exporting.read_pages(rt, fetch)
    return exporting.as_csv(f"access-{now:%Y-%m-%d}", list(_Exported.model_fields), pages)
