"""Open connections, handed out first come, first served.

SQLAlchemy's pool and asyncpg's both let a newcomer go before those who wait, so under load a few
requests starve. Here, too, the ORM and prepared statements can share one transaction.
"""

import asyncio
import time
from abc import ABC, abstractmethod
from collections.abc import Awaitable, Callable, Iterable, Sequence
from contextlib import suppress
from typing import Any, TypeVar

from sqlalchemy.ext.asyncio import AsyncConnection, AsyncEngine

from app.database.outages import OUTAGES

_PATIENCE_SECONDS = 10
# A gateway can drop an idle connection and tell neither end. One that was in use a moment ago is
# trusted; any other must answer promptly, since a new one costs less than a long wait.
_TRUSTED_SECONDS = 0.02
_PROMPT_SECONDS = 1
_CANCEL_SECONDS = 2
_IMPATIENT_MS = 100  # Well before the server's deadlock check, which could abort another.
# The server ends a transaction whose replica has vanished, and so frees its locks. It is set for
# each transaction, since a pooler passes on no setting of a connection.
BEGIN = "BEGIN; SET LOCAL idle_in_transaction_session_timeout = '14s'"

T = TypeVar("T")


class PooledConnection(ABC):
    """One connection in autocommit mode, as SQLAlchemy sees it and as the driver does."""

    def __init__(self, connection: AsyncConnection, driver: Any) -> None:
        self.connection = connection
        self.dialect = connection.dialect
        self.idle_since = time.monotonic()
        self._driver = driver

    @abstractmethod
    async def fetch(self, sql: str, arguments: list[Any]) -> Iterable[Sequence[Any]]: ...

    @abstractmethod
    async def begin(self, shared_locks: Iterable[int], *, is_impatient: bool) -> None: ...

    @abstractmethod
    async def end(self, *, commit: bool) -> None: ...

    @property
    @abstractmethod
    def is_usable(self) -> bool: ...

    @property
    def is_in_doubt(self) -> bool:
        return False


class PostgresConnection(PooledConnection):
    async def fetch(self, sql: str, arguments: list[Any]) -> Iterable[Sequence[Any]]:
        rows: list[Sequence[Any]] = await self._driver.fetch(sql, *arguments)
        return rows

    async def fetch_for_each(self, sql: str, runs: list[list[Any]]) -> Iterable[Sequence[Any]]:
        """The rows of all the runs. With no transaction, they still commit or fail as one."""
        rows: list[Sequence[Any]] = await self._driver.fetchmany(sql, runs)
        return rows

    async def begin(self, shared_locks: Iterable[int], *, is_impatient: bool) -> None:
        sql = f"{BEGIN}; SET LOCAL lock_timeout = {_IMPATIENT_MS}" if is_impatient else BEGIN
        if locks := [f"pg_advisory_xact_lock_shared({key:d})" for key in sorted(shared_locks)]:
            sql += f"; SELECT {', '.join(locks)}"
        await self._driver.execute(sql)

    async def end(self, *, commit: bool) -> None:
        if commit or not self._driver.is_closed():  # Closing has rolled it back.
            await self._driver.execute("COMMIT" if commit else "ROLLBACK")

    @property
    def is_usable(self) -> bool:
        # Notices a restarted server without the round trip that a ping would cost.
        return not (self._driver.is_closed() or self._driver.is_in_transaction())

    @property
    def is_in_doubt(self) -> bool:
        return time.monotonic() - self.idle_since > _TRUSTED_SECONDS

    def cut(self) -> None:
        """Close at once. A graceful close would wait for the server."""
        self._driver.terminate()

    async def cancel_and_close(self) -> None:
        """A server that waits for a lock does not notice a closed socket, so it must be told."""
        with suppress(*OUTAGES):
            await self._driver.close(timeout=_CANCEL_SECONDS)


class PoolerConnection(PostgresConnection):
    """With its cache off, asyncpg asks for a statement's types before each run. This asks once."""

    def __init__(self, connection: AsyncConnection, driver: Any) -> None:
        super().__init__(connection, driver)
        self._described: dict[str, Any] = {}

    async def fetch(self, sql: str, arguments: list[Any]) -> Iterable[Sequence[Any]]:
        rows: list[Sequence[Any]] = await (await self._statement(sql)).fetch(*arguments)
        return rows

    async def fetch_for_each(self, sql: str, runs: list[list[Any]]) -> Iterable[Sequence[Any]]:
        rows: list[Sequence[Any]] = await (await self._statement(sql)).fetchmany(runs)
        return rows

    async def _statement(self, sql: str) -> Any:
        if sql not in self._described:
            self._described[sql] = await self._driver.prepare(sql)
        return self._described[sql]


class SqliteConnection(PooledConnection):
    async def fetch(self, sql: str, arguments: list[Any]) -> Iterable[Sequence[Any]]:
        rows: list[Sequence[Any]] = await self._driver.execute_fetchall(sql, arguments)
        return rows

    async def begin(self, shared_locks: Iterable[int], *, is_impatient: bool) -> None:
        # A transaction that reads first and locks later fails if another process wrote between.
        await self.fetch("BEGIN IMMEDIATE", [])

    async def end(self, *, commit: bool) -> None:
        await (self._driver.commit() if commit else self._driver.rollback())

    @property
    def is_usable(self) -> bool:
        return not (self.connection.invalidated or self._driver.in_transaction)


class Pool:
    def __init__(
        self,
        engine: AsyncEngine,
        kind: type[PooledConnection],
        size: int,
        count_failure: Callable[[], None],
    ) -> None:
        self.count_failure = count_failure
        self._engine = engine
        self._kind = kind
        self._turns = asyncio.Semaphore(size)
        self._idle: list[PooledConnection] = []
        self._closing: set[asyncio.Task[None]] = set()

    async def take(
        self, first: Callable[[PooledConnection], Awaitable[T]]
    ) -> tuple[PooledConnection, T]:
        """A connection, and the result of running `first` on it, which must be safe to repeat.

        `first` doubles as the liveness check of an idle connection, which saves a ping.
        """
        if self._turns.locked():
            async with asyncio.timeout(_PATIENCE_SECONDS):
                await self._turns.acquire()
        else:
            await self._turns.acquire()
        try:
            if pooled := await self._reusable():
                try:
                    return pooled, await self._begin_with(first, pooled)
                except OUTAGES:
                    if not isinstance(pooled, PostgresConnection):
                        raise
                await self._forget_older_than(pooled)
            pooled = await self._connect()
            return pooled, await self._begin_with(first, pooled)
        except BaseException:
            self._turns.release()
            raise

    async def _begin_with(
        self, first: Callable[[PooledConnection], Awaitable[T]], pooled: PooledConnection
    ) -> T:
        is_in_doubt = pooled.is_in_doubt
        try:
            if not is_in_doubt:
                return await first(pooled)
            async with asyncio.timeout(_PROMPT_SECONDS):
                return await first(pooled)
        except BaseException:
            if is_in_doubt:  # It may be lost, so the request does not wait for it to close.
                self._closing.add(task := asyncio.create_task(_drop(pooled)))
                task.add_done_callback(self._closing.discard)
            else:
                await _drop(pooled)
            raise

    def give_back(self, pooled: PooledConnection) -> None:
        pooled.idle_since = time.monotonic()
        self._idle.append(pooled)
        self._turns.release()

    async def discard(self, pooled: PooledConnection) -> None:
        """For a connection in an unknown state. Closing it rolls back whatever it had begun."""
        try:
            await _drop(pooled)
        finally:
            self._turns.release()

    async def close(self) -> None:
        idle, self._idle = self._idle, []
        # Together, since each that a gateway has dropped takes a while.
        await asyncio.gather(*map(_drop, idle), *self._closing)

    async def _reusable(self) -> PooledConnection | None:
        while self._idle:
            if (pooled := self._idle.pop()).is_usable:
                return pooled
            await _drop(pooled)
        return None

    async def _forget_older_than(self, lost: PooledConnection) -> None:
        """Close those that were idle for longer than a lost connection, as they are lost too."""
        while self._idle and self._idle[0].idle_since <= lost.idle_since:
            await _cut(self._idle.pop(0))

    async def _connect(self) -> PooledConnection:
        connection = await self._engine.connect()
        return self._kind(connection, (await connection.get_raw_connection()).driver_connection)


async def ping_if_in_doubt(pooled: PooledConnection) -> None:
    """A `first` for `Pool.take`, when the caller's own first statement is not safe to repeat."""
    if pooled.is_in_doubt:
        await pooled.fetch("SELECT 1", [])


async def _cut(pooled: PooledConnection) -> None:
    if isinstance(pooled, PostgresConnection):
        pooled.cut()
    await _drop(pooled)


async def _drop(pooled: PooledConnection) -> None:
    if isinstance(pooled, PostgresConnection):
        await pooled.cancel_and_close()
    await pooled.connection.invalidate()
    await pooled.connection.close()
