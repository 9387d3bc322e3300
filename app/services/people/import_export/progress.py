"""How far an import has come. Its thread writes this, and the event loop reads it."""

import time
from collections.abc import Iterable, Iterator
from typing import Literal, TypeVar

from app.schemas.import_export import ImportProgress

T = TypeVar("T")

_BUSY_SECONDS = 0.001


class Abandoned(Exception):
    pass


class Progress:
    def __init__(self) -> None:
        self.now = ImportProgress(stage="reading")
        self.is_abandoned = False

    def through(
        self, stage: Literal["reading", "checking"], rows: Iterable[T], total: int | None = None
    ) -> Iterator[T]:
        now = self.now = ImportProgress(stage=stage, total=total)
        rested_at = time.perf_counter()
        for done, row in enumerate(rows):
            if time.perf_counter() - rested_at > _BUSY_SECONDS:
                if self.is_abandoned:
                    raise Abandoned
                now.done = done
                # Release the GIL, or each of a sign-in's many steps would wait 5 ms for it.
                time.sleep(0.00001)
                rested_at = time.perf_counter()
            yield row
