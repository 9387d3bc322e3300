"""One connection, one transaction and one commit for blocks of work that arrive together.

Each block is written as if it ran alone. They advance in step: when all wait for the database,
their statements go in one round trip. If a block fails, the transaction is rolled back, and the
others run together again. It then runs alone, where its failure is its own.

So a block must be safe to run more than once. Blocks in one transaction cannot lock each other
out, so two `about` the same thing take turns, and one that needs the ORM, through which users and
sessions are changed, runs alone.
"""

import asyncio
from collections import defaultdict
from collections.abc import Awaitable, Callable, Coroutine, Sequence
from contextvars import Context, copy_context
from dataclasses import dataclass
from typing import Any, Literal, NoReturn, TypeVar

from app.database.batcher import Batcher, Waiting, fail, settle
from app.database.outages import would_fail_alone_too
from app.database.prepared import Row, Step
from app.database.statement_batching import Answer
from app.database.transaction import Block, Database, Db
from app.logs import log

T = TypeVar("T")

_MOST_BLOCKS = 32


class _NeedsToRunAlone(Exception):
    pass


@dataclass(eq=False, slots=True)
class _Job:
    work: Callable[[Db], Awaitable[Any]]
    about: str | None
    shared_locks: Sequence[str]
    context: Context

    def start(self, coroutine: Coroutine[Any, Any, T]) -> asyncio.Task[T]:
        """As its caller would, so that what it logs has their request's ID."""
        return asyncio.create_task(coroutine, context=self.context)


class GroupCommit:
    """One kind of work. A `single_write` needs no transaction, as it appends just one row."""

    def __init__(self, kind: Literal["read", "single_write", "transaction"]) -> None:
        self._kind = kind
        self._batcher = Batcher(self._serve, most=_MOST_BLOCKS)

    def run(
        self,
        database: Database,
        work: Callable[[Db], Awaitable[T]],
        *,
        about: str | None = None,
        shared_locks: Sequence[str] = (),
    ) -> Awaitable[T]:
        """What `work` returns, once it is committed. `shared_locks` is as for `Database.write`."""
        return self._batcher.ask(database, _Job(work, about, shared_locks, copy_context()))

    async def _serve(self, database: Database, jobs: Waiting[_Job]) -> None:
        queues: dict[object, Waiting[_Job]] = defaultdict(list)
        for job, answer in jobs:
            queues[job.about or job].append((job, answer))
        together = [queue[0] for queue in queues.values()]
        while len(together) > 1:
            together = await self._try_together(database, together)
        if left := [each for each in queues.values() if not all(a.done() for _, a in each)]:
            await asyncio.gather(*(self._one_by_one(database, queue) for queue in left))

    async def _one_by_one(self, database: Database, queue: Waiting[_Job]) -> None:
        for job, answer in queue:
            if not answer.done():
                await job.start(self._alone(database, job, answer))

    async def _alone(self, database: Database, job: _Job, answer: asyncio.Future[Any]) -> None:
        try:
            async with self._open(database, self._kind == "transaction", job.shared_locks) as db:
                result = await job.work(db)
        except Exception as error:
            fail(answer, error)
        else:
            settle(answer, result)

    async def _try_together(self, database: Database, jobs: Waiting[_Job]) -> Waiting[_Job]:
        """Answers those that it commits, and returns those that should try together again."""
        async with self._open(database, atomic=False) as db:
            db.rolls_back = True  # Until all has gone well.
            try:
                # SQLite would commit each of the single writes by itself.
                if self._kind == "transaction" or (self._kind != "read" and not db.is_postgres):
                    locks = [each for job, _ in jobs for each in job.shared_locks]
                    await db.begin_holding(locks, is_impatient=True)
                guests = await _Party(db).advance_to_the_end([job for job, _ in jobs])
                good = {
                    g: each for g, each in zip(guests, jobs, strict=True) if not g.task.exception()
                }
                if self._kind == "transaction" and len(good) < len(jobs):
                    return list(good.values())
                await db.write_out(list(good))
            except Exception as error:
                if would_fail_alone_too(error):
                    raise
                # The database does not say whose statement it refused, or had to wait.
                log.info("a batch runs singly", size=len(jobs), cause=type(error).__name__)
                return []
            db.rolls_back = False
        for guest, (_, answer) in good.items():
            settle(answer, guest.task.result())
        return []

    def _open(self, database: Database, atomic: bool, shared_locks: Sequence[str] = ()) -> Block:
        if self._kind == "read":
            return database.read()
        return database.write(atomic=atomic, shared_locks=shared_locks)


class _Party:
    """Blocks that run side by side on the host's connection."""

    def __init__(self, host: Db) -> None:
        self.host = host
        self.has_news = asyncio.Event()
        self._asked: Waiting[Sequence[Step]] = []

    def ask(self, steps: Sequence[Step]) -> asyncio.Future[Answer]:
        answer = asyncio.get_running_loop().create_future()
        self._asked.append((steps, answer))
        self.has_news.set()
        return answer

    async def advance_to_the_end(self, jobs: Sequence[_Job]) -> list["_Guest"]:
        guests = [_Guest(self, job) for job in jobs]
        try:
            while not all(guest.task.done() for guest in guests):
                # The loop is first come, first served, so all have had their turn by then.
                await self.has_news.wait()
                self.has_news.clear()
                asked, self._asked = self._asked, []
                found = await self.host.run_for_each([steps for steps, _ in asked])
                for (_, answer), rows in zip(asked, found, strict=True):
                    settle(answer, rows)
        except BaseException:
            for guest in guests:
                guest.task.cancel()
            await asyncio.gather(*(guest.task for guest in guests), return_exceptions=True)
            raise
        return guests


class _Guest(Db):
    """Has no connection and no ORM session. Its statements wait for those of the others."""

    def __init__(self, party: _Party, job: _Job) -> None:
        self._start(party.host.clock, is_postgres=party.host.is_postgres)
        self._party = party
        self.task = job.start(self._attend(job))

    async def _attend(self, job: _Job) -> Any:
        try:
            return await job.work(self)
        finally:
            self._party.has_news.set()

    def __getattr__(self, name: str) -> NoReturn:
        raise _NeedsToRunAlone(name)

    async def lock(self, digest: str, *, shared: bool = False) -> NoReturn:
        raise _NeedsToRunAlone("lock")

    async def _run_step(self, step: Step) -> list[Row]:
        return (await self._party.ask([step]))[0]

    async def _run_steps(self, steps: Sequence[Step]) -> Answer:
        return await self._party.ask(steps)
