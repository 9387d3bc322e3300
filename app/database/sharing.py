"""One connection, one transaction and one commit for blocks of work that arrive together.

Each block is written as if it ran alone. They advance in step: when all wait for the database,
their statements go in one round trip. If any block fails, nothing is committed; it then runs
alone, where its failure is its own, and the others run together again.

So a block must be safe to run more than once. Blocks in one transaction do not lock each other
out, so the ORM, through which users and sessions are changed, is only for a block that runs alone.
"""

import asyncio
from collections.abc import Awaitable, Callable, Coroutine, Sequence
from contextvars import Context, copy_context
from dataclasses import dataclass
from typing import Any, Literal, NoReturn, TypeVar

from app.database.gathering import Gathering, Waiting, fail, settle
from app.database.outages import is_nobodys_fault
from app.database.prepared import Row, Step
from app.database.together import Answer
from app.database.transaction import Block, Database, Db

T = TypeVar("T")

_MOST_BLOCKS = 32


class _NeedsToRunAlone(Exception):
    pass


@dataclass(eq=False, slots=True)
class _Job:
    work: Callable[[Db], Awaitable[Any]]
    sharing: str | None
    context: Context

    def start(self, coroutine: Coroutine[Any, Any, T]) -> asyncio.Task[T]:
        """As its caller would, so that what it logs has their request's ID."""
        return asyncio.create_task(coroutine, context=self.context)


class SharedBlock:
    """One kind of work. A `single_write` needs no transaction, as it appends just one row."""

    def __init__(self, kind: Literal["read", "single_write", "transaction"]) -> None:
        self._kind = kind
        self._gathering = Gathering(self._serve, most=_MOST_BLOCKS)

    def run(
        self, database: Database, work: Callable[[Db], Awaitable[T]], sharing: str | None = None
    ) -> Awaitable[T]:
        """What `work` returns, once it is committed. `sharing` is as for `Database.write`."""
        return self._gathering.ask(database, _Job(work, sharing, copy_context()))

    async def _serve(self, database: Database, jobs: Waiting[_Job]) -> None:
        alone: Waiting[_Job] = []
        while len(jobs) > 1:
            failed = await self._try_together(database, jobs)
            alone += failed
            jobs = [each for each in jobs if each not in failed] if failed else []
        await asyncio.gather(
            *(job.start(self._alone(database, job, answer)) for job, answer in alone + jobs)
        )

    async def _alone(self, database: Database, job: _Job, answer: asyncio.Future[Any]) -> None:
        try:
            async with self._open(database, self._kind == "transaction", job.sharing) as db:
                result = await job.work(db)
        except Exception as error:
            fail(answer, error)
        else:
            settle(answer, result)

    async def _try_together(self, database: Database, jobs: Waiting[_Job]) -> Waiting[_Job]:
        """Answers all of the jobs, or else none, and then returns those that must run alone."""
        async with self._open(database, atomic=False) as db:
            db.is_dry_run = True  # Until all has gone well.
            try:
                # SQLite would commit each of the single writes by itself.
                if self._kind == "transaction" or (self._kind != "read" and not db.is_postgres):
                    await db.begin_sharing([job.sharing for job, _ in jobs], is_impatient=True)
                party = _Party(db, [job for job, _ in jobs])
                outcomes = list(zip(jobs, await party.advance_to_the_end(), strict=True))
                if failed := [waiting for waiting, task in outcomes if task.exception()]:
                    return failed
                await db.write_out(party.guests)
            except Exception as error:
                if is_nobodys_fault(error):
                    raise
                return jobs  # The database does not say whose statement it refused.
            db.is_dry_run = False
        for (_, answer), task in outcomes:
            settle(answer, task.result())
        return []

    def _open(self, database: Database, atomic: bool, sharing: str | None = None) -> Block:
        if self._kind == "read":
            return database.read()
        return database.write(atomic=atomic, sharing=sharing)


class _Party:
    """Blocks that run side by side on the host's connection."""

    def __init__(self, host: Db, jobs: Sequence[_Job]) -> None:
        self._host = host
        self._asked: Waiting[Sequence[Step]] = []
        self._has_news = asyncio.Event()
        self.guests = [_Guest(host, self) for _ in jobs]
        self._tasks = [
            job.start(self._attend(job, guest))
            for job, guest in zip(jobs, self.guests, strict=True)
        ]

    async def _attend(self, job: _Job, guest: Db) -> Any:
        try:
            return await job.work(guest)
        finally:
            self._has_news.set()

    def ask(self, steps: Sequence[Step]) -> asyncio.Future[Answer]:
        answer = asyncio.get_running_loop().create_future()
        self._asked.append((steps, answer))
        self._has_news.set()
        return answer

    async def advance_to_the_end(self) -> list[asyncio.Task[Any]]:
        try:
            while not all(task.done() for task in self._tasks):
                # The loop is first come, first served, so all have had their turn by then.
                await self._has_news.wait()
                self._has_news.clear()
                asked, self._asked = self._asked, []
                found = await self._host.run_for_each([steps for steps, _ in asked])
                for (_, answer), rows in zip(asked, found, strict=True):
                    settle(answer, rows)
        except BaseException:
            for task in self._tasks:
                task.cancel()
            await asyncio.gather(*self._tasks, return_exceptions=True)
            raise
        return self._tasks


class _Guest(Db):
    """Has no connection and no ORM session. Its statements wait for those of the others."""

    def __init__(self, host: Db, party: _Party) -> None:
        self._start(host.clock, is_postgres=host.is_postgres)
        self._party = party

    def __getattr__(self, name: str) -> NoReturn:
        raise _NeedsToRunAlone(name)

    async def lock(self, digest: str) -> NoReturn:
        raise _NeedsToRunAlone("lock")

    async def _run_step(self, step: Step) -> list[Row]:
        return (await self._party.ask([step]))[0]

    async def _run_steps(self, steps: Sequence[Step]) -> Answer:
        return await self._party.ask(steps)
