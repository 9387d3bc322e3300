"""Alembic's entry point, for `stagedoor migrate` and for `alembic` run from the checkout."""

import asyncio

from alembic import context
from alembic.runtime.migration import MigrationContext, MigrationInfo
from sqlalchemy import Connection, delete, insert

from app.database.migrate import check_foreign_keys, with_schema_lock
from app.logs import log
from app.models import Base, SchemaVersion
from app.settings import load_settings


def after_step(ctx: MigrationContext, step: MigrationInfo, heads: object, run_args: object) -> None:
    """A backfill commits what came before it, so each step must leave the schema usable."""
    if not context.config.attributes.get("is_new"):
        log.info("migration applied, not yet committed", schema=step.up_revision_id)
    if ctx.connection and step.up_revision_id:
        note_compatibility(ctx.connection, step.up_revision_id)


def note_compatibility(connection: Connection, version: str) -> None:
    """Tell older programs which migration they must know: the last with `is_incompatible`."""
    for script in context.script.iterate_revisions(version, "base"):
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
        on_version_apply=after_step,
    )
    context.run_migrations()
    check_foreign_keys(connection)


if given := context.config.attributes.get("connection"):
    run_migrations(given)
else:
    asyncio.run(with_schema_lock(load_settings(), run_migrations))
