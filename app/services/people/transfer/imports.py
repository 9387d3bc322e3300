"""Importing users: all of a file, or nothing.

It is read and planned in a thread, with no lock held. One short transaction then writes the
plan, provided that the users are still as they were read; if not, it is planned again.
"""

import asyncio

from app.errors import ImportConflict
from app.models import Site, User
from app.schemas.transfer import ImportProgress, ImportQuery, ImportReport
from app.services.base import events
from app.services.base.events import Actor
from app.services.base.runtime import Runtime
from app.services.base.site import load_site, lock_site
from app.services.people import membership
from app.services.people.batch_writes import ALL_STORED, Outdated, Stored
from app.services.people.changes import Batch
from app.services.people.transfer import table
from app.services.people.transfer.plan import Plan
from app.services.people.transfer.progress import Progress

_TRIES = 3
_USERS_AT_ONCE = 1000


async def import_users(
    rt: Runtime, data: bytes, query: ImportQuery, actor: Actor, progress: Progress | None = None
) -> ImportReport:
    progress = progress or Progress()
    try:
        rows = await asyncio.to_thread(table.read, data, query.encoding, progress)
        for _ in range(_TRIES):
            site, remits, users = await _as_they_stand(rt)
            batch = Batch(rt, site, remits, actor, "in an import")
            report = ImportReport(dry_run=query.dry_run)
            await asyncio.to_thread(Plan(rt, site, batch, report).make, rows, users, progress)
            if query.dry_run or not (report.created or report.updated):
                return report
            progress.now = ImportProgress(stage="saving")
            try:
                await _store(rt, site, batch, report, actor)
            except Outdated:
                continue
            return report
        raise ImportConflict
    finally:
        progress.is_abandoned = True  # A thread cannot be cancelled, only told.


async def _as_they_stand(rt: Runtime) -> tuple[Site, membership.Remits, list[Stored]]:
    users: list[Stored] = []
    async with rt.database.read() as db:
        while found := (
            await db.execute(
                ALL_STORED.where(User.id > (users[-1].id if users else 0)).limit(_USERS_AT_ONCE)
            )
        ).all():
            users += map(Stored._make, found)
        site = await load_site(db)
        return site, await membership.further_remits(db, site), users


async def _store(
    rt: Runtime, planned_for: Site, batch: Batch, report: ImportReport, actor: Actor
) -> None:
    async with rt.database.write() as db:
        site = await lock_site(db, shared=True)
        if any(
            getattr(site, name) != getattr(planned_for, name)
            for name in ("groups", "default_group", "method")
        ):
            raise Outdated
        await batch.store(db)
        summary = (
            f"Imported users: {report.created:,} created, {report.updated:,} updated, "
            f"{report.unchanged:,} unchanged"
        )
        events.record_change(rt, db, actor, "users_imported", summary)
