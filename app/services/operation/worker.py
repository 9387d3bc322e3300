"""A worker's life: starting, also during a database outage, and ending."""

import asyncio
import os
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager

from app.errors import DatabaseUnavailable, DatabaseUnreachable
from app.logs import log
from app.services.base.runtime import Runtime
from app.services.operation import background
from app.services.operation.startup import open_runtime
from app.settings import Settings

_TRIES = 10


@asynccontextmanager
async def running(settings: Settings, *, is_supervised: bool) -> AsyncIterator[Runtime]:
    async with AsyncExitStack() as stack:
        rt = await (_start_during_an_outage if is_supervised else _start)(stack, settings)
        with rt.shutdown.delayed_by(settings.shutdown_delay_seconds):
            yield rt


async def _start(stack: AsyncExitStack, settings: Settings) -> Runtime:
    async with AsyncExitStack() as attempt:
        rt = await attempt.enter_async_context(open_runtime(settings))
        await attempt.enter_async_context(background.running(rt))
        await stack.enter_async_context(attempt.pop_all())
    return rt


async def _start_during_an_outage(stack: AsyncExitStack, settings: Settings) -> Runtime:
    """uvicorn would take a failed start as final, and stop the workers that are serving."""
    for _ in range(_TRIES):
        try:
            return await _start(stack, settings)
        except (DatabaseUnreachable, DatabaseUnavailable) as error:
            log.warning("waiting for the database", cause=str(error))
        await asyncio.sleep(1)
    # A starting worker cannot be told to stop, so it ends by itself. The supervisor starts another.
    os._exit(1)
