"""Streaming a list as a file, page by page, with no database connection held between pages."""

import codecs
import csv
import io
import json
from collections.abc import AsyncIterator, Awaitable, Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from pydantic import BaseModel

from app.database.transaction import Db
from app.schemas.common import Page, PageQuery
from app.services.base import formulas
from app.services.base.runtime import Runtime

_ROWS_AT_ONCE = 200

Pages = AsyncIterator[Sequence[BaseModel]]


@dataclass(frozen=True, slots=True)
class Export:
    filename: str
    media_type: str
    chunks: AsyncIterator[bytes]


async def read_pages(rt: Runtime, fetch: Callable[[Db, PageQuery], Awaitable[Page[Any]]]) -> Pages:
    """Reads the first page at once, so that an error can be answered before streaming starts."""

    async def after(cursor: str | None) -> Page[Any]:
        async with rt.database.read() as db:
            return await fetch(db, PageQuery(limit=_ROWS_AT_ONCE, cursor=cursor))

    async def onward(page: Page[Any]) -> Pages:
        yield page.items
        while page.next:
            page = await after(page.next)
            yield page.items

    return onward(await after(None))


def as_json_lines(name: str, pages: Pages) -> Export:
    return Export(f"{name}.jsonl", "application/x-ndjson", _json_chunks(pages))


def as_csv(name: str, columns: Sequence[str], pages: Pages) -> Export:
    return Export(f"{name}.csv", "text/csv; charset=utf-8", _csv_chunks(columns, pages))


async def _json_chunks(pages: Pages) -> AsyncIterator[bytes]:
    async for items in pages:
        # In ASCII, since some readers also break lines at Unicode's separators.
        yield "".join(f"{json.dumps(item.model_dump(mode='json'))}\n" for item in items).encode()


async def _csv_chunks(columns: Sequence[str], pages: Pages) -> AsyncIterator[bytes]:
    yield codecs.BOM_UTF8 + _lines([columns])  # Without the BOM, Excel assumes a legacy code page.
    async for items in pages:
        rows = (item.model_dump(mode="json", include=set(columns)) for item in items)
        yield _lines([_cell(row[name]) for name in columns] for row in rows)


def _cell(value: object) -> str:
    if value is None or value == []:
        return ""
    return formulas.guard(
        value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
    )


def _lines(rows: Iterable[Sequence[str]]) -> bytes:
    text = io.StringIO()
    csv.writer(text).writerows(rows)
    return text.getvalue().encode(errors="replace")
