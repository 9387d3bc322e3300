"""Cursor (keyset) pagination, which costs the same on the last page as on the first."""

import base64
import re
from collections.abc import Callable
from datetime import UTC, datetime
from typing import Any, TypeVar

from sqlalchemy import Select, func, literal, tuple_
from sqlalchemy.orm import InstrumentedAttribute

from app.database.transaction import Db
from app.errors import FieldError, InvalidInput
from app.models.base import UtcDateTime
from app.schemas.common import Page, PageQuery

View = TypeVar("View")
Rows = Select[*tuple[Any, ...]]
Key = InstrumentedAttribute[Any]

_NEVER = datetime(1970, 1, 1, tzinfo=UTC)
_WRONG_CURSOR = FieldError("cursor", "must be the `next` of a page in the same order")


async def newest_first(
    db: Db, rows: Rows, key: Key, query: PageQuery, view: Callable[..., View]
) -> Page[View]:
    if query.cursor:
        rows = rows.where(key < _key_in(query.cursor, key))
    return await _page(db, rows.order_by(key.desc()), key, query.limit, view)


async def oldest_first(
    db: Db, rows: Rows, key: Key, query: PageQuery, view: Callable[..., View]
) -> Page[View]:
    if query.cursor:
        rows = rows.where(key > _key_in(query.cursor, key))
    return await _page(db, rows.order_by(key), key, query.limit, view)


async def sorted_by(
    db: Db,
    rows: Rows,
    column: Key,
    key: Key,
    query: PageQuery,
    view: Callable[..., View],
    *,
    descending: bool,
) -> Page[View]:
    """Sort by a text or time column, then by key.

    The cursor holds both values, so it still works if its row is changed or deleted.
    """
    is_time = isinstance(column.type, UtcDateTime)
    order = (func.coalesce(column, literal(_NEVER, column.type)) if is_time else column, key)
    if query.cursor:
        last_key, last_value = _position(query.cursor, is_time)
        last = tuple_(literal(last_value, column.type), literal(last_key, key.type))
        rows = rows.where(tuple_(*order) < last if descending else tuple_(*order) > last)
    rows = rows.add_columns(order[0]).order_by(*(by.desc() if descending else by for by in order))
    found = (await db.execute(rows.limit(query.limit + 1))).all()
    cursor = None
    if len(found) > query.limit:
        row = found[query.limit - 1]
        value = base64.urlsafe_b64encode(str(row[-1]).encode()).decode().rstrip("=")
        cursor = f"{getattr(row[0], key.key)}.{value}"
    return Page(items=[view(*row[:-1]) for row in found[: query.limit]], next=cursor)


def _position(cursor: str, is_time: bool) -> tuple[int, str | datetime]:
    try:
        key, encoded = cursor.split(".")
        text = base64.urlsafe_b64decode(f"{encoded}==").decode()
        if "\0" not in text:
            return _number(key), datetime.fromisoformat(text).astimezone(UTC) if is_time else text
    except (ValueError, OverflowError):
        pass
    raise InvalidInput(_WRONG_CURSOR)


def _key_in(cursor: str, key: Key) -> object:
    return _number(cursor) if key.type.python_type is int else cursor


def _number(text: str) -> int:
    if not re.fullmatch("[0-9]{1,18}", text):
        raise InvalidInput(_WRONG_CURSOR)
    return int(text)


async def _page(db: Db, rows: Rows, key: Key, limit: int, view: Callable[..., View]) -> Page[View]:
    found = (await db.execute(rows.limit(limit + 1))).all()
    cursor = str(getattr(found[limit - 1][0], key.key)) if len(found) > limit else None
    return Page(items=[view(*row) for row in found[:limit]], next=cursor)
