"""Starting a worker: the schema, the first rows, the secrets."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import AbstractAsyncContextManager, asynccontextmanager
from datetime import datetime

from sqlalchemy import select

from app.clock import Clock, system_clock
from app.database.engines import SQLITE_FILE
from app.database.migrate import migrate
from app.database.transaction import Db, open_database
from app.logs import log
from app.metrics import Metrics
from app.models import Connection, Job, Revision, Site, User
from app.services.base import link_revocation
from app.services.base.hashing import PasswordHasher
from app.services.base.runtime import Runtime
from app.services.base.site import FIRST_GROUPS, lock_site, sso_is_on
from app.services.config.configuration import ConfigStore
from app.services.operation import stored_secrets
from app.services.sessions import sessions
from app.settings import Settings
from app.terms import DEFAULT_CONNECTION
from app.tracing import open_tracer
from app.vault import open_vault

_JOBS = ("clean_up", "alerts")


@asynccontextmanager
async def open_runtime(settings: Settings, clock: Clock = system_clock) -> AsyncIterator[Runtime]:
    async with _open(settings, clock, checks_secrets=True) as rt:
        async with rt.database.write() as db:
            # Passwords may have been used while SSO_AVAILABLE was false.
            if sso_is_on(await lock_site(db), settings):
                await sessions.end_password_access(db)
            if not settings.available:
                await sessions.end_of_users(db, User.connection != DEFAULT_CONNECTION)
        async with rt.database.write() as db:  # An earlier release did not revoke these.
            await link_revocation.revoke_those_of_former_admins(rt, db)
        yield rt


def open_unchecked(settings: Settings) -> AbstractAsyncContextManager[Runtime]:
    """For recovery: the secret key may be the wrong one, and missing secrets are made."""
    return _open(settings, system_clock, checks_secrets=False)


@asynccontextmanager
async def _open(
    settings: Settings, clock: Clock, *, checks_secrets: bool
) -> AsyncIterator[Runtime]:
    await migrate(settings)
    metrics = Metrics()
    async with open_database(settings, clock, metrics.count_database_failure) as database:
        async with database.write() as db:
            await _seed(db, clock())
            # With this lock, replicas that start together use the first one's secrets.
            site = await lock_site(db)
            is_shared = database.is_postgres and site.has_secrets
            vault = open_vault(settings, may_generate=not (is_shared and checks_secrets))
            site.has_secrets = True
            if checks_secrets:
                await stored_secrets.reseal(db, site, vault)
        with PasswordHasher() as hasher, open_tracer() as tracer:
            configs = ConfigStore(settings, vault)
            yield Runtime(settings, clock, database, vault, configs, hasher, metrics, tracer)


def try_starting(settings: Settings) -> None:
    async def start_and_stop() -> None:
        async with open_runtime(settings) as rt:
            if await _has_left_sqlite_behind(rt):
                log.warning(
                    "PostgreSQL has no users, but the data folder has a SQLite database. To bring "
                    "its data along, run `stagedoor db copy` into a new, empty database."
                )

    asyncio.run(start_and_stop())


async def _has_left_sqlite_behind(rt: Runtime) -> bool:
    if not (rt.database.is_postgres and (rt.settings.data_dir / SQLITE_FILE).exists()):
        return False
    async with rt.database.read() as db:
        return await db.scalar(select(User.id).limit(1)) is None


async def _seed(db: Db, now: datetime) -> None:
    for first_rows in (
        db.upsert(Revision).values(id=0, created_at=now, created_by="Stagedoor", options=""),
        db.upsert(Site).values(
            id=1,
            method="password",
            **FIRST_GROUPS,
            has_secrets=False,
            history_since=now,
        ),
        db.upsert(Connection).values(
            slug=DEFAULT_CONNECTION,
            name="The studio",
            is_active=False,
            draft_revision=0,
            keys={},
            outside_urls=[],
        ),
        db.upsert(Job).values([{"name": n, "due_at": now} for n in _JOBS]),
    ):
        await db.execute(first_rows.on_conflict_do_nothing())
