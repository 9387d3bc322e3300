"""Where the work on a message from a stranger runs: on the event loop, or in a thread."""

import asyncio
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from app.saml.document import names_kept

T = TypeVar("T")

_QUICK_SIZE = 48 * 1024
_BYTES_WITH_NEW_NAMES = 2 * 1024 * 1024


class _NameAllowance:
    """libxml2 keeps every element name that it meets until its thread ends, which could exhaust
    memory. IdPs use the same few, so a thread stops parsing once this much has brought new ones.
    """

    def __init__(self) -> None:
        self.bytes_left = _BYTES_WITH_NEW_NAMES

    def spend(self, size: int, work: Callable[[], T]) -> T:
        before = names_kept()
        try:
            return work()
        finally:
            if names_kept() > before:
                self.bytes_left -= size


class _ParserThread:
    """Parses once the event loop has used its allowance. Unlike the loop, it can be replaced."""

    def __init__(self) -> None:
        self.thread, self.allowance = ThreadPoolExecutor(1), _NameAllowance()

    def run(self, size: int, work: Callable[[], T]) -> T:
        if size > self.allowance.bytes_left:
            self.thread.shutdown()
            self.thread, self.allowance = ThreadPoolExecutor(1), _NameAllowance()
        # The loop waits, as if it did the work itself: running on, it would fight for the GIL.
        return self.thread.submit(self.allowance.spend, size, work).result()


_loop_allowance = _NameAllowance()
_parser_thread = _ParserThread()


async def work_on_message(size: int, work: Callable[[], T]) -> T:
    """An ordinary message is not worth a change of thread. A large one must not stall us."""
    if size > _QUICK_SIZE:
        return await asyncio.to_thread(_in_a_new_thread, work)
    if size <= _loop_allowance.bytes_left:
        return _loop_allowance.spend(size, work)
    return _parser_thread.run(size, work)


async def work_on_text(size: int, work: Callable[[], T]) -> T:
    """The same for work that parses no XML, and so leaves no names behind."""
    return await asyncio.to_thread(work) if size > _QUICK_SIZE else work()


def _in_a_new_thread(work: Callable[[], T]) -> T:
    with ThreadPoolExecutor(1) as thread:
        return thread.submit(work).result()
