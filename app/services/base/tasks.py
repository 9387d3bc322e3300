"""Tasks that no request waits for, at most one for each key."""

import asyncio
from collections.abc import Awaitable, Callable
from typing import TypeVar

from app.errors import DatabaseUnavailable
from app.logs import log

Key = TypeVar("Key")


class Tasks(dict[Key, asyncio.Task[None]]):
    """The running tasks by key. A task that fails is logged, and does not affect the others."""

    def start(
        self, key: Key, work: Callable[[], Awaitable[None]], step: str, **details: str
    ) -> None:
        """Does nothing if the key has a task already. `step` and `details` are for the log."""

        async def run() -> None:
            try:
                await work()
            except DatabaseUnavailable:
                pass  # An outage is not this step's fault, and the next poll retries it.
            except Exception:
                log.exception("background work failed", step=step, **details)
            finally:
                del self[key]

        if key not in self:
            self[key] = asyncio.create_task(run())
