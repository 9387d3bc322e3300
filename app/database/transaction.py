"""Reading and writing, with an unreachable database turned into one named error."""

from collections.abc import AsyncIterator, Awaitable, Callable, Iterable, Sequence
from contextlib import asynccontextmanager
from functools import partial
from typing import Any, Literal, TypeVar

from sqlalchemy import BigInteger, bindparam, func, select
from sqlalchemy.dialects import postgresql, sqlite
from sqlalchemy.ext.asyncio import AsyncSession
from sqlalchemy.orm import make_transient_to_detached

from app.clock import Clock, system_clock
from app.database import engines
from app.database.batchable import BatchableDb
from app.database.outages import OUR_OWN_FAULTS, OUTAGES, describe, diagnosis
from app.database.pool import (
    Pool,
    PooledConnection,
    PoolerConnection,
    PostgresConnection,
    SqliteConnection,
    ping_if_in_doubt,
)
from app.database.prepared import Prepared, Row, Step
from app.database.statement_batching import Answer, run_alone, run_for_each
from app.errors import DatabaseUnavailable
from app.logs import log
from app.models.base import Base
from app.settings import Settings

T = TypeVar("T")

_LOCK_KEY = bindparam("key", type_=BigInteger)
_LOCK = Prepared(select(func.pg_advisory_xact_lock(_LOCK_KEY).label("locked")))
_SHARED_LOCK = Prepared(select(func.pg_advisory_xact_lock_shared(_LOCK_KEY).label("locked")))


def _lock_key(digest: str) -> int:
    return int(digest[:15], 16)


class Db(AsyncSession, BatchableDb):
    """An ORM session that can also run prepared statements, on the same connection."""

    def __init__(self, pooled: PooledConnection, clock: Clock) -> None:
        AsyncSession.__init__(self, pooled.connection, expire_on_commit=False)
        BatchableDb.__init__(self, clock)
        self.is_postgres = pooled.dialect.name != "sqlite"
        self.rolls_back = False
        """Set this to end the transaction with a rollback, as for a dry run."""
        self._pooled = pooled
        self._has_begun = False

    def alone(self) -> "Db":
        return self

    async def run(self, query: Prepared, **values: Any) -> list[Row]:
        return await run_alone(self._pooled, (query, values))

    async def run_steps(self, steps: Sequence[Step]) -> Answer:
        return (await self.run_for_each([steps]))[0]

    async def lock(self, digest: str, *, shared: bool = False) -> None:
        """Lock something that has no row, until the transaction ends. SQLite has one writer."""
        if self.is_postgres:
            await self.run(_SHARED_LOCK if shared else _LOCK, key=_lock_key(digest))

    def track(self, loaded: Base) -> None:
        """Have changes saved to an object that was built from a prepared statement's row."""
        if loaded not in self:
            make_transient_to_detached(loaded)
            self.add(loaded)

    def upsert(self, model: type[Base]) -> postgresql.Insert | sqlite.Insert:
        """An INSERT that takes an ON CONFLICT clause."""
        return postgresql.insert(model) if self.is_postgres else sqlite.insert(model)

    # The rest is for this package alone.

    async def run_for_each(self, callers: Sequence[Sequence[Step]]) -> list[Answer]:
        return await run_for_each(self._pooled, callers)

    async def begin_holding(self, locks: Iterable[str], *, is_impatient: bool = False) -> None:
        """Begin the transaction. An impatient one has a short lock timeout."""
        self._has_begun = True
        await self._pooled.begin({_lock_key(each) for each in locks}, is_impatient=is_impatient)

    async def write_out(self, members: Sequence[BatchableDb] = ()) -> None:
        """All that was left for the end, also by the members of a group commit."""
        if self.in_transaction():
            await self.flush()
        for member in members:
            self.after_commit += member.after_commit
            for write, collected in member.collected.items():
                self.collect_for(write).extend(collected)
        for write, collected in self.collected.items():
            await write(self, collected)
        await self.run_for_each([each.deferred for each in (self, *members)])
        self.collected, self.deferred = {}, []

    async def finish(self, *, commit: bool) -> None:
        if commit:
            await self.write_out()
        if self._has_begun:
            await self._pooled.end(commit=commit)
        if self.in_transaction():
            await self.close()
        for callback in self.after_commit if commit else ():
            try:
                callback()
            except Exception:  # The work is stored, so its caller must hear that it succeeded.
                log.exception("a step after a commit failed")


class Database:
    def __init__(self, writers: Pool, readers: Pool, clock: Clock, *, is_postgres: bool) -> None:
        self._clock = clock
        self._writers = writers
        self._readers = readers
        self.is_postgres = is_postgres

    def write(self, *, atomic: bool = True, shared_locks: Sequence[str] = ()) -> "Block":
        """One transaction, committed if the block ends without an error. Never nest two blocks.

        A block that writes a single row need not be `atomic`, which saves two round trips.
        `shared_locks` keep anyone from taking those with `Db.lock`, from the start.
        """
        return Block(self._writers, self._clock, atomic, shared_locks)

    def read(self) -> "Block":
        return Block(self._readers, self._clock, atomic=False)

    async def fetch(self, query: Prepared, **values: Any) -> list[Row]:
        """One read, without the cost of an ORM session."""
        pooled, rows = await _take(self._readers, lambda pooled: run_alone(pooled, (query, values)))
        self._readers.give_back(pooled)
        return rows


class Block:
    def __init__(
        self, pool: Pool, clock: Clock, atomic: bool, shared_locks: Sequence[str] = ()
    ) -> None:
        self._clock = clock
        self._pool = pool
        self._atomic = atomic
        self._shared_locks = shared_locks

    async def __aenter__(self) -> Db:
        self._pooled, self._db = await _take(self._pool, self._begin)
        return self._db

    async def _begin(self, pooled: PooledConnection) -> Db:
        db = Db(pooled, self._clock)
        await (db.begin_holding(self._shared_locks) if self._atomic else ping_if_in_doubt(pooled))
        return db

    async def __aexit__(self, _: object, error: BaseException | None, __: object) -> None:
        # After a cancellation or a database error, the connection's state is unknown.
        if error and (isinstance(error, OUTAGES) or not isinstance(error, Exception)):
            await _abandon(self._pool, self._pooled, error)
            return
        try:
            await self._db.finish(commit=error is None and not self._db.rolls_back)
        except BaseException as failure:
            await _abandon(self._pool, self._pooled, failure)
            raise
        self._pool.give_back(self._pooled)


async def _take(
    pool: Pool, first: Callable[[PooledConnection], Awaitable[T]]
) -> tuple[PooledConnection, T]:
    try:
        return await pool.take(first)
    except OUTAGES as error:
        if _is_our_own(error):
            raise
        raise _unavailable(pool, error) from error


async def _abandon(pool: Pool, pooled: PooledConnection, error: BaseException) -> None:
    await pool.discard(pooled)
    if isinstance(error, OUTAGES) and not _is_our_own(error):
        raise _unavailable(pool, error) from error


def _is_our_own(error: BaseException) -> bool:
    return isinstance(error, OUR_OWN_FAULTS) and diagnosis(error) is None


def _unavailable(pool: Pool, error: BaseException) -> DatabaseUnavailable:
    log.error("database unavailable", cause=describe(error))
    pool.count_failure()
    return DatabaseUnavailable()


@asynccontextmanager
async def open_database(
    settings: Settings,
    clock: Clock = system_clock,
    count_failure: Callable[[Literal["read", "write"]], None] = lambda _: None,
) -> AsyncIterator[Database]:
    kind: type[PooledConnection] = SqliteConnection
    if url := engines.postgres(settings):
        kind = PostgresConnection if url.cached_statements else PoolerConnection
    is_postgres = url is not None
    # Readers have their own connections, so that session checks never queue behind sign-ins.
    writers = Pool(
        engines.create_engine(settings, query_seconds=10),
        kind,
        10 if is_postgres else 1,
        partial(count_failure, "write"),
    )
    readers = Pool(
        engines.create_engine(settings, query_seconds=4), kind, 5, partial(count_failure, "read")
    )
    try:
        yield Database(writers, readers, clock, is_postgres=is_postgres)
    finally:
        await writers.close()
        await readers.close()
