"""Answers that are sent as they come: a download, or long work with its progress."""

import asyncio
import json
from collections.abc import AsyncIterator, Awaitable, Callable
from typing import Any

from fastapi import Request, Response
from fastapi.responses import StreamingResponse

from app.errors import Problem
from app.services.base.exporting import Export
from app.services.people.import_export.progress import Progress
from app.web import problems
from app.web.request import wants_html

JSON_LINES = "application/x-ndjson"
_UNBUFFERED = {"X-Accel-Buffering": "no"}  # For nginx.
_SECONDS_BETWEEN_REPORTS = 0.25


def download(export: Export) -> Response:
    headers = {"Content-Disposition": f'attachment; filename="{export.filename}"'}
    return StreamingResponse(export.chunks, media_type=export.media_type, headers=headers)


def wants_progress(request: Request) -> bool:
    return JSON_LINES in request.headers.get("accept", "") and not wants_html(request)


def with_progress(request: Request, work: Callable[[Progress], Awaitable[Any]]) -> Response:
    """Lines of `{"progress": …}`, then one `{"result": …}` or `{"problem": …}`."""

    async def lines() -> AsyncIterator[str]:
        progress = Progress()
        task = asyncio.ensure_future(work(progress))
        try:
            while not task.done():
                yield _line(progress=progress.now.model_dump())
                await asyncio.wait([task], timeout=_SECONDS_BETWEEN_REPORTS)
            yield _line(result=task.result())
        except Problem as problem:
            yield _line(problem=json.loads(bytes(problems.answer(request, problem).body)))
        finally:
            task.cancel()

    return StreamingResponse(lines(), media_type=JSON_LINES, headers=_UNBUFFERED)


def _line(**fields: object) -> str:
    return f"{json.dumps(fields)}\n"
