"""Draining: going on serving after SIGTERM, until a load balancer has stopped sending requests."""

import asyncio
import signal
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType

from app.logs import log


class Shutdown:
    def __init__(self) -> None:
        self.is_draining = False
        self._is_urgent = False

    def stop_now(self) -> None:
        """For a worker that must not serve any longer."""
        self._is_urgent = True
        signal.raise_signal(signal.SIGTERM)

    @contextmanager
    def delayed_by(self, seconds: int) -> Iterator[None]:
        """Hold SIGTERM back from the server, which would close its port at once."""
        if not seconds or not callable(stop_server := signal.getsignal(signal.SIGTERM)):
            yield
            return
        loop = asyncio.get_running_loop()

        def drain(number: int) -> None:
            log.info("draining", seconds=seconds)
            loop.call_later(seconds, stop_server, number, None)

        def on_signal(number: int, frame: FrameType | None) -> None:
            if self._is_urgent:
                stop_server(number, frame)
            elif not self.is_draining:  # A worker may get it from both init and its supervisor.
                self.is_draining = True
                loop.call_soon_threadsafe(drain, number)

        signal.signal(signal.SIGTERM, on_signal)
        try:
            yield
        finally:
            signal.signal(signal.SIGTERM, stop_server)
