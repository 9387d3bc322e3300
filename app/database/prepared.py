"""Statements that SQLAlchemy writes once and the driver then runs directly.

Executing through SQLAlchemy costs several times what these statements cost the database, so
all that a sign-in or a session check runs uses this. The rest uses the ORM.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any, cast

from sqlalchemy import Dialect, ReturnsRows, Table, bindparam, insert
from sqlalchemy.dialects import postgresql, sqlite
from sqlalchemy.engine.default import DefaultDialect

from app.models.base import Base

Row = dict[str, Any]
Converter = Callable[[Any], Any] | None


@dataclass(frozen=True, slots=True)
class Compiled:
    sql: str
    template: str
    """The SQL with `%(name)s` for each parameter, and any other `%` doubled."""
    constants: Mapping[str, Any]
    inputs: Sequence[tuple[str, Converter]]
    names: Sequence[str]
    outputs: Sequence[tuple[str, Callable[[Any], Any]]]

    def sql_from(self, first: int) -> str:
        """For PostgreSQL, with the parameters numbered from `first`."""
        return self.template % {name: f"${n}" for n, (name, _) in enumerate(self.inputs, first)}

    def arguments(self, given: Mapping[str, Any]) -> list[Any]:
        values = {**self.constants, **given}
        return [convert(values[n]) if convert else values[n] for n, convert in self.inputs]

    def row(self, values: Sequence[Any]) -> Row:
        row = dict(zip(self.names, values, strict=True))
        for name, convert in self.outputs:
            row[name] = convert(row[name])
        return row


class Prepared:
    """A statement whose values are `bindparam`s. Give a second if SQLite needs its own."""

    def __init__(self, statement: ReturnsRows, for_sqlite: ReturnsRows | None = None) -> None:
        self._statements = {
            "postgresql": statement,
            "sqlite": statement if for_sqlite is None else for_sqlite,
        }
        self._compiled: dict[str, Compiled] = {}

    def given(self, **values: Any) -> "Step":
        return self, values

    def compiled(self, dialect: Dialect) -> Compiled:
        if dialect.name not in self._compiled:
            self._compiled[dialect.name] = _compile(self._statements[dialect.name], dialect)
        return self._compiled[dialect.name]


Step = tuple[Prepared, Mapping[str, Any]]


def _with_named_parameters(dialect: Dialect) -> Dialect:
    return cast("type[DefaultDialect]", type(dialect))(paramstyle="pyformat")


def _compile(statement: ReturnsRows, dialect: Dialect) -> Compiled:
    compiled = statement.compile(dialect=dialect)
    if computed := [column.name for column in compiled.prefetch]:
        raise TypeError(f"A prepared statement cannot compute a default. Give it {computed}.")
    binds = {name: compiled.binds[name] for name in compiled.positiontup or ()}
    columns = statement.exported_columns
    return Compiled(
        sql=compiled.string,
        template=statement.compile(dialect=_with_named_parameters(dialect)).string,
        constants={name: bind.value for name, bind in binds.items() if not bind.required},
        inputs=[
            (name, binds[name].type.dialect_impl(dialect).bind_processor(dialect))
            for name in compiled.positiontup or ()
        ],
        names=columns.keys(),
        outputs=[
            (name, convert)
            for name, column in columns.items()
            if (convert := column.type.dialect_impl(dialect).result_processor(dialect, None))
        ],
    )


def _given_columns(model: type[Base]) -> dict[str, Any]:
    """A column with no default must be given, even if only as None."""
    table = cast("Table", model.__table__)
    given = (column.name for column in table.columns if column is not table.autoincrement_column)
    defaults = model.defaults()
    return {
        n: bindparam(n, defaults.get(n), table.c[n].type, required=n not in defaults) for n in given
    }


@cache
def insertion(model: type[Base]) -> Prepared:
    return Prepared(insert(model).values(_given_columns(model)).inline())


@cache
def first_insertion(model: type[Base]) -> Prepared:
    """Returns the new row's key, or nothing if a unique value in it was already taken."""
    key = model.__table__.primary_key
    on_postgres, on_sqlite = (
        statement.values(_given_columns(model)).on_conflict_do_nothing().returning(*key)
        for statement in (postgresql.insert(model), sqlite.insert(model))
    )
    return Prepared(on_postgres, on_sqlite)
