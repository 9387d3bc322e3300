"""Column types that behave alike on SQLite and PostgreSQL."""

from datetime import UTC, datetime
from functools import cache
from typing import Annotated, Any, Self

from sqlalchemy import (
    JSON,
    BigInteger,
    ColumnElement,
    DateTime,
    Dialect,
    Integer,
    MetaData,
    Text,
    TypeDecorator,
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
    def draft(cls, **values: Any) -> Self:
        """As cheaply, one that a prepared statement will insert. All else in it is None."""
        return cls.from_row(_blank_row(cls) | values)

    def as_row(self) -> Json:
        given = vars(self)
        return {name: given.get(name) for name in _blank_row(type(self))}


@cache
def _blank_row(model: type[Base]) -> Json:
    return dict.fromkeys(model.__table__.columns.keys())


def unindexed(column: QueryableAttribute[str]) -> ColumnElement[str]:
    """Keeps a database that has no statistics from choosing this column's index over a better."""
    return column.concat("")
