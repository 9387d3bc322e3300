"""Bringing the schema up to date, once, however many replicas start together."""

import asyncio
import time
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path

from sqlalchemy import ColumnElement, Connection, func, inspect, select, text

from app.database import engines, pool, postgres_url
from app.database.outages import OUTAGES, diagnosis, original, sqlstate
from app.errors import DatabaseUnreachable, StartupError
from app.logs import log
from app.models import SchemaVersion
from app.settings import Settings
from app.text import one_line

_APP = Path(__file__).parents[1]
# A wheel has them inside the package, and a checkout beside it.
_MIGRATIONS = (_APP if (_APP / "migrations/env.py").exists() else _APP.parent) / "migrations"
VERSION = text("SELECT version_num FROM alembic_version")
_ADVISORY_LOCK = int.from_bytes(b"stagedor")
_LOCK_WAIT_MS = 500
_SECONDS_BETWEEN_TRIES = 3
_COULD_NOT_LOCK = ("55P03", "40P01")  # A lock timeout, and a deadlock.
_ROWS_AT_ONCE = 5000
_SECONDS_BETWEEN_REPORTS = 5
_COMMITTED = "committed"


class _TableInUse(Exception):
    pass


class _Overtaken(Exception):
    """Another replica has finished the backfill that we were both working on."""


async def migrate(settings: Settings) -> None:
    if engines.postgres(settings) and (variables := postgres_url.unenforced_variables()):
        log.warning("the database driver does not enforce these variables", variables=variables)
    try:
        await _upgrade_when_free(settings)
    except ValueError:  # Its message can quote a piece of the password.
        raise StartupError("SSO_DATABASE_URL is not a valid URL") from None
    except OUTAGES as error:
        variable = "SSO_DATABASE_URL" if settings.database_url else "SSO_DATA_DIR"
        message = f"Cannot open the database (see {variable}): {_cause(error)}"
        raise DatabaseUnreachable(message) from None


async def _upgrade_when_free(settings: Settings) -> None:
    while True:
        try:
            await with_schema_lock(settings, _upgrade)
        except _TableInUse:
            log.warning("a migration will try again: a table is in use, perhaps by a backup")
            await asyncio.sleep(_SECONDS_BETWEEN_TRIES)
        except _Overtaken:
            continue
        else:
            return


async def with_schema_lock(settings: Settings, work: Callable[[Connection], None]) -> None:
    """Run `work` in one transaction that no other replica's migration can overlap."""
    is_postgres = engines.postgres(settings) is not None
    if not is_postgres:
        await asyncio.to_thread(engines.create_sqlite_file, engines.sqlite_path(settings))
    async with engines.create_engine(settings, query_seconds=None).connect() as connection:
        if not is_postgres:
            # SQLite alters a table by dropping it for a copy, which would cascade to other rows.
            await connection.exec_driver_sql("PRAGMA foreign_keys = OFF")
        await connection.run_sync(_begin)
        await connection.run_sync(work)
        await connection.exec_driver_sql("COMMIT")


def _begin(connection: Connection) -> None:
    if connection.dialect.name == "sqlite":
        connection.exec_driver_sql("BEGIN IMMEDIATE")
        return
    for statement in pool.BEGIN.split(";"):
        connection.exec_driver_sql(statement)
    connection.execute(select(func.pg_advisory_xact_lock(_ADVISORY_LOCK)))


def _limit_waits(connection: Connection) -> None:
    if connection.dialect.name != "sqlite":
        # Every query on a table queues behind a migration that waits for it.
        connection.exec_driver_sql(f"SET LOCAL lock_timeout = {_LOCK_WAIT_MS}")
        # Loading Alembic on a starved CPU can outlast the limit that suits a request.
        connection.exec_driver_sql("SET LOCAL idle_in_transaction_session_timeout = '2min'")


def in_batches(connection: Connection, key: ColumnElement[int]) -> Iterator[ColumnElement[bool]]:
    """For a backfill: conditions that cover a table, each in a transaction of its own.

    This commits the migrations before it, which frees their locks. A backfill that is interrupted
    starts again, so it has a migration to itself and must be safe to repeat.
    """
    first, last = connection.execute(select(func.min(key), func.max(key))).one()
    if last is None:
        return
    check_foreign_keys(connection)
    version, done, reported_at = connection.scalar(VERSION), first - 1, time.monotonic()
    while done < last:
        connection.exec_driver_sql("COMMIT")
        connection.info[_COMMITTED] = version
        _begin(connection)
        _limit_waits(connection)
        if connection.scalar(VERSION) != version:
            raise _Overtaken
        if done < first or time.monotonic() - reported_at > _SECONDS_BETWEEN_REPORTS:
            log.info("backfilling", by=str(key), reached=done, last=last)
            reported_at = time.monotonic()
        later = select(key).where(key > done).order_by(key)
        edge = connection.scalar(later.offset(_ROWS_AT_ONCE - 1).limit(1)) or last
        yield (key > done) & (key <= edge)
        done = edge


def check_foreign_keys(connection: Connection) -> None:
    """SQLite does not enforce them while it migrates."""
    is_sqlite = connection.dialect.name == "sqlite"
    if is_sqlite and (orphan := connection.exec_driver_sql("PRAGMA foreign_key_check").first()):
        raise ValueError(f"a row of {orphan.table} refers to one that {orphan.parent} lacks")


@cache
def _versions(folder: Path) -> list[str]:
    return sorted(path.name.partition("_")[0] for path in folder.glob("versions/*.py"))


def is_newer(version: str | None) -> bool:
    return version not in (None, *_versions(_MIGRATIONS))


def require_compatible(connection: Connection) -> None:
    """Older code could misread a newer schema, and admit someone whom it shuts out."""
    version, latest = connection.scalar(VERSION), _versions(_MIGRATIONS)[-1]
    if not is_newer(version):
        return
    oldest = select(SchemaVersion.oldest_compatible).where(SchemaVersion.version == version)
    says = inspect(connection).has_table(SchemaVersion.__tablename__)
    if (says and connection.scalar(oldest)) not in _versions(_MIGRATIONS):
        raise StartupError(
            f"The database was migrated by a newer Stagedoor: its schema is {version}, and this "
            f"program knows up to {latest}. Upgrade it, or restore a backup."
        )


def _upgrade(connection: Connection) -> None:
    is_versioned = inspect(connection).has_table("alembic_version")
    version = connection.scalar(VERSION) if is_versioned else None
    if is_newer(version):
        require_compatible(connection)
        return
    # Migrations are numbered in order, so the common case needs none of Alembic in memory.
    if version == _versions(_MIGRATIONS)[-1]:
        return
    if version:
        log.info("migrating", schema=version, to=_versions(_MIGRATIONS)[-1])
    _limit_waits(connection)

    from alembic import command
    from alembic.config import Config

    config = Config(attributes={"connection": connection, "is_new": version is None})
    config.set_main_option("script_location", str(_MIGRATIONS).replace("%", "%%"))
    try:
        command.upgrade(config, "head")
    except _Overtaken:
        raise
    except Exception as error:
        if sqlstate(error) in _COULD_NOT_LOCK:
            raise _TableInUse from None
        reached = connection.info.get(_COMMITTED)
        outcome = f"the next start goes on from schema {reached}" if reached else "changed nothing"
        raise StartupError(f"A migration failed, and {outcome}: {_cause(error)}") from None


def _cause(error: BaseException) -> str:
    return diagnosis(error) or one_line(str(original(error))) or type(error).__name__
