"""Refreshing each connection's IdP metadata on schedule, in parallel so none delays another."""

from contextlib import suppress
from datetime import timedelta
from functools import partial

from sqlalchemy import select, update

from app.errors import Problem
from app.models import Connection
from app.services.base import audit
from app.services.base.runtime import Runtime
from app.services.base.tasks import Tasks
from app.services.operation import scheduler
from app.services.setup.drafts import metadata_import

_AT_ONCE = 32


def interval(rt: Runtime) -> timedelta:
    return timedelta(seconds=rt.settings.metadata_refresh_seconds)


class Refresher:
    def __init__(self) -> None:
        self.under_way = Tasks[str]()

    async def start_due(self, rt: Runtime) -> None:
        """Begin those that are due, without waiting for any."""
        # A replica with SSO unavailable must not claim a refresh that another could do.
        for slug in await self._claim(rt) if rt.settings.available else ():
            self.under_way.start(slug, partial(_refresh, rt, slug), "refresh", connection=slug)

    async def _claim(self, rt: Runtime) -> list[str]:
        now, every = rt.clock(), interval(rt)
        is_due = scheduler.time_is_due(Connection.refresh_at, now, scheduler.furthest(now, every))
        due = select(Connection.slug).where(is_due, Connection.slug.not_in(self.under_way))
        due = due.order_by(Connection.refresh_at).limit(_AT_ONCE - len(self.under_way))
        async with rt.database.read() as db:
            if not (await db.scalars(due)).all():
                return []
        async with rt.database.write() as db:
            free = Connection.slug.in_(due.with_for_update(key_share=True, skip_locked=True))
            claim = update(Connection).where(free).values(refresh_at=now + every)
            return list(await db.scalars(claim.returning(Connection.slug)))


async def _refresh(rt: Runtime, slug: str) -> None:
    with suppress(Problem):  # It was switched off, or the failure is already in the audit log.
        await metadata_import.refresh(rt, slug, audit.SYSTEM)
