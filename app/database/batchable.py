"""What work can do on a connection that it may be sharing, in a group commit."""

from abc import ABC, abstractmethod
from collections.abc import Awaitable, Callable, Sequence
from typing import TYPE_CHECKING, Any, TypeVar

from app.clock import Clock
from app.database.prepared import Prepared, Row, Step, first_insertion, insertion
from app.models.base import Base

if TYPE_CHECKING:
    from app.database.transaction import Db

T = TypeVar("T")


class BatchableDb(ABC):
    """Prepared statements only. Code that takes this type cannot reach the ORM by accident."""

    def __init__(self, clock: Clock) -> None:
        self.clock = clock
        self.deferred: list[Step] = []
        self.collected: dict[Callable[[Db, list[Any]], Awaitable[None]], list[Any]] = {}
        self.after_commit: list[Callable[[], object]] = []

    @abstractmethod
    def alone(self) -> "Db":
        """The ORM and locks. In a group commit, this starts the work again by itself."""

    @abstractmethod
    async def run(self, query: Prepared, **values: Any) -> list[Row]: ...

    @abstractmethod
    async def run_steps(self, steps: Sequence[Step]) -> list[list[Row]]:
        """The rows of each step, in one round trip. `statement_batching.py` has the limits."""

    async def run_batched(self, *steps: Step | None) -> list[Row | None]:
        """As `run_steps`, for steps that give one row at most. One that is None is skipped."""
        found = iter(await self.run_steps(list(filter(None, steps))))
        return [step and next(iter(next(found)), None) for step in steps]

    async def insert_first(self, model: type[Base], **values: Any) -> Row | None:
        """Insert a row now and return its key, unless another transaction has that row."""
        return next(iter(await self.run(first_insertion(model), **values)), None)

    def append(self, model: type[Base], **values: Any) -> None:
        """Insert a row when the transaction ends. Until then, queries do not see it."""
        self.defer((insertion(model), values))

    def defer(self, step: Step) -> None:
        """Run this when the transaction ends, in one round trip with all that is appended."""
        self.deferred.append(step)

    def once_committed(self, callback: Callable[[], object]) -> None:
        self.after_commit.append(callback)

    def collect_for(self, write: Callable[["Db", list[T]], Awaitable[None]]) -> list[T]:
        """A list that `write` is given just before the commit, if there is one."""
        return self.collected.setdefault(write, [])
