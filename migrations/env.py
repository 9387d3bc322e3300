"""Alembic's entry point, for `stagedoor migrate` and for `alembic` run from the checkout."""

import asyncio

from alembic import context
from alembic.runtime.migration import MigrationInfo
from sqlalchemy import Connection, delete, insert

from app.database.migrate import with_schema_lock
from app.logs import log
from app.models import Base, SchemaVersion
from app.settings import load_settings


def log_progress(ctx: object, step: MigrationInfo, heads: object, run_args: object) -> None:
    if not context.config.attributes.get("is_new"):
        log.info("migration applied, not yet committed", schema=step.up_revision_id)


def note_compatibility(connection: Connection) -> None:
    """Tell older programs which migration they must know: the last with `is_incompatible`."""
    version = context.get_context().get_current_revision()
    for script in context.script.iterate_revisions(version, "base") if version else ():
        if getattr(script.module, "is_incompatible", False):
            connection.execute(delete(SchemaVersion))
            row = {"version": version, "oldest_compatible": script.revision}
            connection.execute(insert(SchemaVersion), row)
            return


def run_migrations(connection: Connection) -> None:
    context.configure(
        connection=connection,
        target_metadata=Base.metadata,
        render_as_batch=True,
        on_version_apply=log_progress,
    )
    context.run_migrations()
    note_compatibility(connection)
    # SQLite does not enforce foreign keys while it migrates.
    is_sqlite = connection.dialect.name == "sqlite"
    if is_sqlite and (orphan := connection.exec_driver_sql("PRAGMA foreign_key_check").first()):
        raise ValueError(f"a row of {orphan.table} refers to one that {orphan.parent} lacks")


if given := context.config.attributes.get("connection"):
    run_migrations(given)
else:
    asyncio.run(with_schema_lock(load_settings(), run_migrations))
