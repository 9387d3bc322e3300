"""Prepared statements do what the ORM would, or say that they cannot."""

import pytest
from sqlalchemy import MetaData, Text, bindparam, func, literal_column, select, true, update
from sqlalchemy.orm import Mapped, mapped_column

from app.database.migrate import with_schema_lock
from app.database.prepared import Prepared
from app.models import Base


class Apart(Base):
    __abstract__ = True
    metadata = MetaData()  # So that these tables are no part of the schema.


class Widget(Apart):
    __tablename__ = "widgets"

    name: Mapped[str] = mapped_column(primary_key=True)
    colour: Mapped[str] = mapped_column(server_default="red")
    size: Mapped[int] = mapped_column(server_default="3")
    shape: Mapped[str] = mapped_column(default="round")
    is_new: Mapped[bool] = mapped_column(server_default=true())


class Computed(Apart):
    __tablename__ = "computed"

    name: Mapped[str] = mapped_column(primary_key=True)
    lowered: Mapped[str] = mapped_column(server_default=func.lower("A"))
    touched: Mapped[str] = mapped_column(onupdate=lambda: "yes")


async def test_a_columns_default_applies_however_its_row_is_inserted(service):
    await with_schema_lock(service.runtime.settings, Widget.__table__.create)
    async with service.runtime.database.write() as db:
        db.append(Widget, name="appended")
        await db.insert_first(Widget, name="first")
        await db.insert_first(Widget, **Widget.unsaved(name="unsaved").as_row())
    async with service.runtime.database.read() as db:
        rows = (await db.execute(select(Widget.__table__))).all()
    assert [row[1:] for row in rows] == [("red", 3, "round", True)] * 3


async def test_a_default_that_cannot_be_applied_is_an_error(service):
    async with service.runtime.database.write() as db:
        with pytest.raises(TypeError, match=r"computed\.lowered has a default"):
            await db.insert_first(Computed, name="a", touched="no")
        with pytest.raises(TypeError, match="touched"):
            await db.run(Prepared(update(Computed).values(lowered="b")))


def test_every_tables_defaults_can_be_applied():
    defaults = {
        each.class_.__name__: each.class_.defaults()
        for each in Base.registry.mappers
        if each.class_ is not Computed
    }
    assert defaults["User"]["connection"] == "default"


async def test_batching_leaves_literals_alone(service):
    text = "costs $1, 100% of $2"
    word = bindparam("word", type_=Text)
    query = Prepared(
        select(literal_column(f"'{text}'").label("fixed"), (word + word).label("doubled"))
    )
    async with service.runtime.database.read() as db:
        rows = await db.run_batched(query.given(word="a"), query.given(word="$2"))
    assert rows == [{"fixed": text, "doubled": "aa"}, {"fixed": text, "doubled": "$2$2"}]
