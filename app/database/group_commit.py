"""Group commit: one connection, transaction and commit for jobs that arrive together.

Each job is written as if it ran alone. They advance in step: when all wait for the database, their
statements go in one round trip. If a job fails, the transaction is rolled back and the others run
together again. The failed job then runs alone, so that its error reaches only its own caller.

So a job must be safe to run more than once. Jobs in one transaction cannot lock each other out,
so two `about` the same thing run one after the other, and one that calls `db.alone()` runs alone.
"""

import asyncio
from collections import defaultdict
from collections.abc import Awaitable, Callable, Coroutine, Sequence
from contextvars import Context, copy_context
from dataclasses import dataclass
from typing import Any, Literal, NoReturn, TypeVar

from app.database.batchable import BatchableDb
from app.database.batcher import Batcher, Waiting, fail, settle
from app.database.outages import would_fail_alone_too
from app.database.prepared import Prepared, Row, Step
from app.database.statement_batching import Answer
from app.database.transaction import Block, Database, Db
from app.logs import log

T = TypeVar("T")

_MAX_JOBS = 32


class _NeedsToRunAlone(Exception):
    pass


@dataclass(eq=False, slots=True)
class _Job:
    work: Callable[[BatchableDb], Awaitable[Any]]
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
        self._batcher = Batcher(self._serve, most=_MAX_JOBS)

    def run(
        self,
        database: Database,
        work: Callable[[BatchableDb], Awaitable[T]],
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
        """Answers the jobs that it commits, and returns those that should try together again."""
        async with self._open(database, atomic=False) as db:
            db.rolls_back = True  # Until all has gone well.
            try:
                # SQLite would commit each of the single writes by itself.
                if self._kind == "transaction" or (self._kind != "read" and not db.is_postgres):
                    locks = [each for job, _ in jobs for each in job.shared_locks]
                    await db.begin_holding(locks, is_impatient=True)
                members = await _Group(db).run([job for job, _ in jobs])
                good = {
                    m: job for m, job in zip(members, jobs, strict=True) if not m.task.exception()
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
        for member, (_, answer) in good.items():
            settle(answer, member.task.result())
        return []

    def _open(self, database: Database, atomic: bool, shared_locks: Sequence[str] = ()) -> Block:
        if self._kind == "read":
            return database.read()
        return database.write(atomic=atomic, shared_locks=shared_locks)


class _Group:
    """Jobs that run side by side on one connection."""

    def __init__(self, db: Db) -> None:
        self.db = db
        self.has_progress = asyncio.Event()
        self._asked: Waiting[Sequence[Step]] = []

    def ask(self, steps: Sequence[Step]) -> asyncio.Future[Answer]:
        answer = asyncio.get_running_loop().create_future()
        self._asked.append((steps, answer))
        self.has_progress.set()
        return answer

    async def run(self, jobs: Sequence[_Job]) -> list["_Member"]:
        members = [_Member(self, job) for job in jobs]
        try:
            while not all(member.task.done() for member in members):
                # The event loop runs tasks in order, so by then each has asked or finished.
                await self.has_progress.wait()
                self.has_progress.clear()
                asked, self._asked = self._asked, []
                found = await self.db.run_for_each([steps for steps, _ in asked])
                for (_, answer), rows in zip(asked, found, strict=True):
                    settle(answer, rows)
        except BaseException:
            for member in members:
                member.task.cancel()
            await asyncio.gather(*(member.task for member in members), return_exceptions=True)
            raise
        return members


class _Member(BatchableDb):
    """One job's view of the group's connection. Its statements wait for those of the others."""

    def __init__(self, group: _Group, job: _Job) -> None:
        super().__init__(group.db.clock)
        self._group = group
        self.task = job.start(self._work(job))

    async def _work(self, job: _Job) -> Any:
        try:
            return await job.work(self)
        finally:
            self._group.has_progress.set()

    def alone(self) -> NoReturn:
        raise _NeedsToRunAlone

    async def run(self, query: Prepared, **values: Any) -> list[Row]:
        return (await self._group.ask([(query, values)]))[0]

    async def run_steps(self, steps: Sequence[Step]) -> Answer:
        return await self._group.ask(steps)
