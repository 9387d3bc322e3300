"""Migrating beside replicas that are serving."""

import asyncio
import shutil
import signal

import asyncpg
import pytest

from app.database import migrate as migration
from app.errors import StartupError
from app.services.operation import background
from tests.support.postgres import query
from tests.support.processes import eventually


@pytest.fixture
def next_release(service, tmp_path, monkeypatch):
    """Migrates as a later program would, whose one further migration adds a column."""

    async def migrate(*, is_incompatible=False):
        latest = migration._versions(migration._MIGRATIONS)[-1]
        folder = shutil.copytree(migration._MIGRATIONS, tmp_path / "migrations")
        (folder / "versions/9999_later.py").write_text(
            "from alembic import op\n"
            f"revision, down_revision, is_incompatible = '9999', {latest!r}, {is_incompatible}\n"
            "def upgrade(): op.execute('ALTER TABLE users ADD COLUMN nickname text')\n"
        )
        with monkeypatch.context() as later:
            later.setattr(migration, "_MIGRATIONS", folder)
            await migration.migrate(service.runtime.settings)

    return migrate


@pytest.fixture
def signals(monkeypatch):
    monkeypatch.setattr(signal, "raise_signal", (raised := []).append)
    return raised


async def test_a_replica_serves_and_starts_on_the_next_schema(sso, start, next_release, signals):
    visitor = await sso.signed_in()
    await next_release()
    await background._stop_if_outdated(sso.runtime)
    assert signals == []
    assert await visitor.session()
    await sso.signed_in()
    await (await start()).add_user("bo")


async def test_it_stops_if_that_schema_is_marked_incompatible(sso, start, next_release, signals):
    await next_release(is_incompatible=True)
    await background._stop_if_outdated(sso.runtime)
    assert signals == [signal.SIGTERM]
    with pytest.raises(StartupError, match="newer Stagedoor: its schema is 9999"):
        await start()


@pytest.mark.parametrize("database_server", ["postgres"], indirect=True)
async def test_a_migration_behind_a_backup_lets_sessions_be_checked(
    sso, migrated_url, next_release
):
    visitor, backup = await sso.signed_in(), await asyncpg.connect(migrated_url)
    try:
        await backup.execute("BEGIN; LOCK users IN ACCESS SHARE MODE")  # As pg_dump does.
        migrating = asyncio.create_task(next_release())
        await eventually(lambda: query(migrated_url, "SELECT 1 FROM pg_locks WHERE NOT granted"))
        assert await visitor.session()
        assert not migrating.done()
    finally:
        await backup.close()
    await migrating
    assert await query(migrated_url, "SELECT nickname FROM users")
