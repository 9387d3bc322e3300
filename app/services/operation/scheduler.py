"""Scheduling periodic jobs. The replica that moves a job's due time forward runs it."""

from datetime import datetime, timedelta

from sqlalchemy import ColumnElement, SQLColumnExpression, select, update

from app.models import Job
from app.services.base.runtime import Runtime
from app.services.delivery.backoff import Time


def furthest(now: datetime, every: timedelta) -> datetime:
    """The latest plausible due time. A later one was set under a longer interval, so is due now."""
    return now + 2 * every


def time_is_due(
    due_at: SQLColumnExpression[datetime | None], now: Time, furthest: Time
) -> ColumnElement[bool]:
    return (due_at <= now) | (due_at > furthest)


def job_is_due(name: str, now: Time, furthest: Time) -> ColumnElement[bool]:
    return (Job.name == name) & time_is_due(Job.due_at, now, furthest)


async def claim_job(rt: Runtime, name: str, every: timedelta) -> bool:
    now = rt.clock()
    is_due = job_is_due(name, now, furthest(now, every))
    async with rt.database.read() as db:
        if await db.scalar(select(Job.name).where(is_due)) is None:
            return False
    async with rt.database.write() as db:
        claim = update(Job).where(is_due).values(due_at=now + every).returning(Job.name)
        return await db.scalar(claim) is not None
