"""The background loop. Every worker runs it, and claims each piece of work in the database.

Each second, one query finds which steps have work. Each of those runs in a task of its own, which
claims that work.
"""

import asyncio
from collections.abc import AsyncIterator, Awaitable, Callable, Iterable
from contextlib import asynccontextmanager, suppress
from datetime import timedelta
from functools import partial

from sqlalchemy import bindparam, exists, literal_column, select

from app.database import migrate
from app.database.prepared import Prepared
from app.errors import StartupError
from app.logs import log
from app.models import BackchannelLogout, Connection, Mail
from app.models.base import UtcDateTime
from app.services.base.runtime import Runtime
from app.services.base.tasks import Tasks
from app.services.delivery import backoff
from app.services.delivery.mail import sender
from app.services.delivery.webhooks import dispatcher
from app.services.oidc import backchannel
from app.services.operation import alerts, clean_up, metadata_refresh, scheduler
from app.services.people import dormancy
from app.services.people.access import end_dates

_POLL_SECONDS = 1
_CLEAN_UP_EVERY = timedelta(minutes=1)
_ALERTS_EVERY = timedelta(minutes=5)
_SHUTDOWN_SECONDS = 5

Step = Callable[[Runtime], Awaitable[bool | None]]
"""Does some work, and returns True to go again at once."""

_time = partial(bindparam, type_=UtcDateTime)
_NOW = _time("now")
_WORK = Prepared(
    select(
        exists().where(backoff.is_due(Mail, _NOW)).label("mail"),
        exists().where(end_dates.ends_by(_NOW)).label("end_dates"),
        exists().where(backoff.is_due(BackchannelLogout, _NOW)).label("logouts"),
        dispatcher.waiting(_NOW).exists().label("webhooks"),
        exists().where(scheduler.job_is_due("clean_up", _NOW, _time("clean_up"))).label("clean_up"),
        exists().where(scheduler.job_is_due("alerts", _NOW, _time("alerts"))).label("alerts"),
        exists()
        .where(scheduler.time_is_due(Connection.refresh_at, _NOW, _time("refresh")))
        .label("refresh"),
        literal_column(f"({migrate.VERSION})").label("version"),
    )
)


@asynccontextmanager
async def running(rt: Runtime) -> AsyncIterator[None]:
    await sender.retry_now(rt)
    loop = _Loop(rt)
    ticking = asyncio.create_task(loop.tick_until_stopped())
    try:
        yield
    finally:
        await loop.stop(ticking)


class _Loop:
    def __init__(self, rt: Runtime) -> None:
        self._rt = rt
        self._stop = asyncio.Event()
        self._under_way = Tasks[str]()
        self._dispatcher, self._refresher = (
            dispatcher.Dispatcher(self._stop),
            metadata_refresh.Refresher(),
        )
        self._steps: dict[str, Step] = {
            "mail": sender.send_due,
            "webhooks": self._dispatcher.start_due,
            "logouts": backchannel.send_due,
            "end_dates": end_dates.expire_due,
            "clean_up": _clean_up_if_due,
            "alerts": _alert_if_due,
            "refresh": self._refresher.start_due,
            "outdated": _stop_if_outdated,
        }

    async def tick_until_stopped(self) -> None:
        while not self._stop.is_set():
            # The last poll is stuck, perhaps on one locked table, so run every step without it.
            if "poll" in self._under_way:
                self._start(self._steps)
            self._under_way.start("poll", self._poll, "poll")
            with suppress(TimeoutError):
                await asyncio.wait_for(self._stop.wait(), _POLL_SECONDS)

    async def stop(self, ticking: asyncio.Task[None]) -> None:
        self._stop.set()
        # Given time to finish, so that a message being sent is not sent again after a restart.
        sending = [*self._under_way.values(), *self._dispatcher.under_way.values()]
        await asyncio.wait([ticking, *sending], timeout=_SHUTDOWN_SECONDS)
        tables = (self._under_way, self._dispatcher.under_way, self._refresher.under_way)
        tasks = [task for table in tables for task in table.values()]
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)

    async def _poll(self) -> None:
        try:
            self._start(await _steps_with_work(self._rt))
        except Exception:
            # Let each step look for its own work. A newer schema may have broken the query, and the
            # "outdated" step detects that.
            self._start(self._steps)
            raise

    def _start(self, names: Iterable[str]) -> None:
        for name in names:
            self._under_way.start(name, partial(self._repeat, self._steps[name]), name)

    async def _repeat(self, step: Step) -> None:
        while not self._stop.is_set() and await step(self._rt):
            pass


async def _steps_with_work(rt: Runtime) -> list[str]:
    now = rt.clock()
    (found,) = await rt.database.fetch(
        _WORK,
        now=now,
        clean_up=scheduler.furthest(now, _CLEAN_UP_EVERY),
        alerts=scheduler.furthest(now, _ALERTS_EVERY),
        refresh=scheduler.furthest(now, metadata_refresh.interval(rt)),
    )
    found["outdated"] = migrate.is_newer(found.pop("version"))
    return [name for name, has_work in found.items() if has_work]


async def _clean_up_if_due(rt: Runtime) -> None:
    if await scheduler.claim_job(rt, "clean_up", _CLEAN_UP_EVERY):
        await clean_up.clean_up(rt)


async def _alert_if_due(rt: Runtime) -> None:
    if await scheduler.claim_job(rt, "alerts", _ALERTS_EVERY):
        await alerts.check(rt)
        await end_dates.warn_admins(rt)
        await dormancy.check(rt)


async def _stop_if_outdated(rt: Runtime) -> None:
    """Stop this worker if a newer replica has migrated to a schema that we cannot use."""
    try:
        async with rt.database.read() as db:
            await (await db.connection()).run_sync(migrate.require_compatible)
    except StartupError as error:
        log.error("stopping", cause=str(error))
        rt.shutdown.stop_now()
