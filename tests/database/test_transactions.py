"""The schema, and transactions."""

import asyncio

import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from sqlalchemy import text

from app import models
from app.database.migrate import with_schema_lock
from app.database.prepared import first_insertion
from app.errors import NotFound, StartupError
from tests.support.idp import encoded


async def test_the_models_equal_the_migrations(service):
    differences = []

    def compare(connection):
        differences.extend(
            compare_metadata(MigrationContext.configure(connection), models.Base.metadata)
        )

    await with_schema_lock(service.runtime.settings, compare)
    assert differences == []


@pytest.mark.parametrize("failure", [NotFound, RuntimeError, asyncio.CancelledError])
async def test_a_block_that_fails_writes_nothing_in_any_way(service, failure):
    row = {"expires_at": service.clock()}
    for _ in range(12):  # More than there are connections, so none may be lost.
        with pytest.raises(failure):
            async with service.runtime.database.write() as db:
                await db.insert_first(models.UsedMessage, digest="prepared", **row)
                db.add(models.UsedMessage(digest="by the ORM", **row))
                await db.flush()
                db.append(models.UsedMessage, digest="appended", **row)
                raise failure
    assert await service.count(models.UsedMessage) == 0


async def test_a_refusal_inside_a_transaction_costs_no_connection(sso):
    async def connection():
        async with sso.runtime.database.write() as db:
            return db.bind

    before = await connection()
    unasked = {"SAMLResponse": encoded(sso.idp.logout_response("_unknown"))}
    assert (await sso.anyone.post("/saml/slo", data=unasked)).status_code == 400
    assert await connection() is before


async def test_a_database_from_a_newer_version_is_left_alone(service, start):
    async with service.runtime.database.write() as db:
        await db.execute(text("UPDATE alembic_version SET version_num = 'later'"))
    with pytest.raises(StartupError, match="newer Stagedoor"):
        await start()


async def test_steps_that_run_together_each_get_their_own_row_or_none(service):
    use = first_insertion(models.UsedMessage).given
    async with service.runtime.database.write() as db:
        await db.run_batched(use(digest="3", expires_at=service.clock()))
        steps = [use(digest=str(n), expires_at=service.clock()) for n in range(20)]
        rows = await db.run_batched(None, *steps)
    assert rows == [None, *(None if n == 3 else {"digest": str(n)} for n in range(20))]
    assert await service.count(models.UsedMessage) == 20
