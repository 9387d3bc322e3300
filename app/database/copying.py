"""Copying the whole database into an empty PostgreSQL one, in constant memory."""

import hashlib
from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import asynccontextmanager
from typing import Any

from sqlalchemy import (
    JSON,
    BigInteger,
    Row,
    Table,
    Text,
    bindparam,
    cast,
    func,
    select,
    text,
    tuple_,
)
from sqlalchemy.ext.asyncio import AsyncConnection

from app.database import engines
from app.database.migrate import VERSION, is_newer, migrate
from app.database.outages import OUTAGES, describe
from app.errors import StartupError
from app.models import Base, SchemaVersion
from app.settings import Settings

Progress = Callable[[str, int, int], None]
"""Hears a table's name, how many of its rows are copied, and how many it has."""

_AT_ONCE = 1000
_TABLES = [table for table in Base.metadata.sorted_tables if table is not SchemaVersion.__table__]


class CopyFailed(Exception):
    pass


async def copy(source: Settings, target: Settings, progress: Progress) -> int:
    """All or nothing. Returns the number of rows."""
    if not (engines.postgres(source) or engines.sqlite_path(source).exists()):
        raise CopyFailed("there is no database to copy; see SSO_DATA_DIR and SSO_DATABASE_URL")
    await migrate(source)
    try:
        await migrate(target)
    except StartupError as error:
        raise CopyFailed(str(error).replace("SSO_DATABASE_URL", "--to")) from None
    doing = "the copy"
    try:
        async with _snapshot(source) as old, _connection(target) as new:
            await new.exec_driver_sql("BEGIN")
            await _require_fit(old, new)
            count = 0
            for table in _TABLES:
                doing = f"copying {table.name}"
                count += await _copy_table(old, new, table, progress)
            await new.exec_driver_sql("COMMIT")
            await new.exec_driver_sql("ANALYZE")
            return count
    except OUTAGES as error:
        raise CopyFailed(f"{doing} failed: {describe(error)}") from None


def _connection(settings: Settings) -> AsyncConnection:
    return engines.create_engine(settings, query_seconds=None).connect()


@asynccontextmanager
async def _snapshot(settings: Settings) -> AsyncIterator[AsyncConnection]:
    async with _connection(settings) as connection:
        is_sqlite = connection.dialect.name == "sqlite"
        await connection.exec_driver_sql(
            "BEGIN IMMEDIATE" if is_sqlite else "BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY"
        )
        yield connection


async def _require_fit(old: AsyncConnection, new: AsyncConnection) -> None:
    if is_newer(await old.scalar(VERSION)) or is_newer(await new.scalar(VERSION)):
        raise CopyFailed("a newer Stagedoor has migrated the database, so copy it with that one")
    for table in _TABLES:
        if (await new.execute(select(table).limit(1))).first():
            raise CopyFailed(
                f"the database in --to is not empty, since {table.name} has rows. Create a new "
                "one, and do not start the service on it until it has been copied to"
            )


async def _copy_table(
    old: AsyncConnection, new: AsyncConnection, table: Table, progress: Progress
) -> int:
    total = (await old.scalars(select(func.count()).select_from(table))).one()
    as_json = {
        each.name: cast(bindparam(f"{each.name}_text", type_=Text), JSON)
        for each in table.columns
        if isinstance(each.type, JSON)
    }
    names = [f"{name}_text" if name in as_json else name for name in table.columns.keys()]  # noqa: SIM118
    insertion, copied, checksum = table.insert().values(as_json), 0, 0
    async for rows in _in_parts(old, table):
        await new.execute(insertion, [dict(zip(names, row, strict=True)) for row in rows])
        copied, checksum = copied + len(rows), checksum + _checksum(rows)
        progress(table.name, copied, total)
    async for rows in _in_parts(new, table):
        checksum -= _checksum(rows)
    if checksum or copied != total:
        raise CopyFailed(f"the copy of {table.name} differs from the original, so none was kept")
    await _continue_numbering(old, new, table)
    return copied


async def _in_parts(connection: AsyncConnection, table: Table) -> AsyncIterator[Sequence[Row[Any]]]:
    # JSON goes as text, which keeps its null apart from SQL's.
    columns = (cast(c, Text).label(c.name) if isinstance(c.type, JSON) else c for c in table.c)
    key = table.primary_key.columns
    query = first = select(*columns).order_by(*key).limit(_AT_ONCE)
    while rows := (await connection.execute(query)).all():
        yield rows
        last = rows[-1]._asdict()
        query = first.where(tuple_(*key) > tuple(last[each.name] for each in key))


def _checksum(rows: Sequence[Row[Any]]) -> int:
    """A sum, since two databases may sort text differently."""
    return sum(int.from_bytes(hashlib.sha256(repr(tuple(row)).encode()).digest()) for row in rows)


async def _continue_numbering(old: AsyncConnection, new: AsyncConnection, table: Table) -> None:
    """From the last ID that was ever given, which may be a deleted row's."""
    if (key := table.autoincrement_column) is None:
        return
    sequence = func.pg_get_serial_sequence(table.name, key.name)
    if old.dialect.name == "sqlite":
        given = text("SELECT seq FROM sqlite_sequence WHERE name = :name")
        last = await old.scalar(given, {"name": table.name})
    elif name := await old.scalar(select(sequence)):  # It comes quoted.
        last = await old.scalar(text(f"SELECT last_value FROM {name}"))
    else:
        return
    if last := max(last or 0, await old.scalar(select(func.max(key))) or 0):
        await new.execute(select(func.setval(sequence, cast(last, BigInteger))))
