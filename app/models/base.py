"""Column types that behave alike on SQLite and PostgreSQL."""

from datetime import UTC, datetime
from functools import cache
from typing import Annotated, Any, Self, cast

from sqlalchemy import (
    JSON,
    BigInteger,
    Column,
    ColumnDefault,
    ColumnElement,
    DateTime,
    DefaultClause,
    Dialect,
    Integer,
    MetaData,
    Table,
    Text,
    TypeDecorator,
    false,
    true,
)
from sqlalchemy.orm import DeclarativeBase, QueryableAttribute, mapped_column, registry

from app.terms import Json

# SQLite numbers rows only for a column that is exactly INTEGER.
RowNumber = BigInteger().with_variant(Integer, "sqlite")
SerialKey = Annotated[int, mapped_column(RowNumber, primary_key=True)]


class UtcDateTime(TypeDecorator[datetime]):
    """PostgreSQL's driver needs no help to take any zone and give UTC."""

    impl = DateTime(timezone=True)
    cache_ok = True

    def bind_processor(self, dialect: Dialect) -> Any:
        return super().bind_processor(dialect) if dialect.name == "sqlite" else None

    def result_processor(self, dialect: Dialect, coltype: Any) -> Any:
        return super().result_processor(dialect, coltype) if dialect.name == "sqlite" else None

    def process_bind_param(self, value: datetime | None, dialect: Dialect) -> datetime | None:
        return value and value.astimezone(UTC)

    def process_result_value(self, value: datetime | None, dialect: Dialect) -> datetime | None:
        return value and value.replace(tzinfo=UTC)  # SQLite keeps no zone.


class Base(DeclarativeBase):
    registry = registry(
        type_annotation_map={str: Text, int: RowNumber, datetime: UtcDateTime, Json: JSON}
    )
    metadata = MetaData(
        naming_convention={
            "pk": "pk_%(table_name)s",
            "ix": "ix_%(table_name)s_%(column_0_N_name)s",
            "uq": "uq_%(table_name)s_%(column_0_N_name)s",
            "fk": "fk_%(table_name)s_%(column_0_name)s",
        }
    )

    @classmethod
    def from_row(cls, row: Json) -> Self:
        """As the ORM loads one, which costs a tenth of setting each attribute."""
        loaded: Self = cls.__mapper__.class_manager.new_instance()
        vars(loaded).update(row)
        return loaded

    @classmethod
    def defaults(cls) -> Json:
        """For writing a row without the ORM. A default that cannot be copied is an error."""
        return _defaults(cls)

    @classmethod
    def unsaved(cls, **values: Any) -> Self:
        """As cheaply, one that a prepared statement will insert. The rest is default or None."""
        return cls.from_row(_blank_row(cls) | values)

    def as_row(self) -> Json:
        given = vars(self)
        return {name: given.get(name, blank) for name, blank in _blank_row(type(self)).items()}


@cache
def _blank_row(model: type[Base]) -> Json:
    return dict.fromkeys(model.__table__.columns.keys()) | _defaults(model)


@cache
def _defaults(model: type[Base]) -> Json:
    columns = cast("Table", model.__table__).columns
    return {
        each.name: _default_of(each)
        for each in columns
        if each.default is not None or each.server_default is not None
    }


def _default_of(column: Column[Any]) -> object:
    if isinstance(column.default, ColumnDefault) and column.default.is_scalar:
        return column.default.arg
    if column.default is None and isinstance(column.server_default, DefaultClause):
        given, kind = column.server_default.arg, column.type.python_type
        if isinstance(given, str) and kind in (str, int):
            return kind(given)
        for value, constant in ((True, true()), (False, false())):
            if given is constant:
                return value
    raise TypeError(
        f"{column} has a default that prepared statements and batches cannot apply. Use a "
        "constant: text, a whole number, true() or false()."
    )


def unindexed(column: QueryableAttribute[str]) -> ColumnElement[str]:
    """Keeps a database that has no statistics from choosing this column's index over a better."""
    return column.concat("")
