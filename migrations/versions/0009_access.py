"""Room for why each user has access and their group, and a mark on unconfirmed revisions."""

import sqlalchemy as sa
from alembic import op

revision = "0009"
down_revision = "0008"

TIME = sa.DateTime(timezone=True)
NUMBER = sa.BigInteger().with_variant(sa.Integer(), "sqlite")

CONNECTIONS = sa.table("connections", sa.column("active_revision"))
REVISIONS = sa.table(
    "revisions",
    *map(sa.column, ("id", "connection")),
    sa.column("created_by", sa.Text()),
    sa.column("is_unconfirmed", sa.Boolean()),
)
TRIALS = sa.table("trials", sa.column("status"), sa.column("setup_link", sa.Text()))
EVENTS = sa.table("events", *map(sa.column, ("kind", "summary")))


def upgrade() -> None:
    _add_columns()
    _note_what_links_left()


def _flag(name: str) -> sa.Column[bool]:
    return sa.Column(name, sa.Boolean(), nullable=False, server_default=sa.false())


def _add_columns() -> None:
    for column in (
        sa.Column("access_reason", sa.Text()),
        sa.Column("group_source", sa.Text(), nullable=False, server_default="unknown"),
        sa.Column("asserted_groups", sa.JSON()),
        sa.Column("group_stated_at", TIME),
        _flag("awaits_first_group"),
        sa.Column("login_reassigned_at", TIME),
    ):
        op.add_column("users", column)
    op.add_column("revisions", _flag("is_unconfirmed"))
    op.add_column("directory_members", _flag("is_superseded"))
    op.add_column("directory_users", sa.Column("soft_deleted_key", sa.Text()))
    op.add_column("directory_users", sa.Column("reactivated_at", TIME))
    op.add_column("directory_users", sa.Column("twin_id", NUMBER))
    op.create_index("ix_directory_users_soft_deleted_key", "directory_users", ["soft_deleted_key"])
    op.create_table(
        "former_ids",
        sa.Column("id", NUMBER, nullable=False, autoincrement=False),
        sa.Column("connection", sa.Text(), nullable=False),
        sa.Column("merged_into", NUMBER),
        sa.PrimaryKeyConstraint("id", "connection", name="pk_former_ids"),
        sa.ForeignKeyConstraint(
            ["connection"],
            ["connections.slug"],
            name="fk_former_ids_connection",
            ondelete="CASCADE",
        ),
        sa.ForeignKeyConstraint(
            ["merged_into"], ["users.id"], name="fk_former_ids_merged_into", ondelete="SET NULL"
        ),
    )
    op.create_index("ix_former_ids_merged_into", "former_ids", ["merged_into"])


def _note_what_links_left() -> None:
    """Any revision since a holder's first may hold their edits, unless it is the live one."""
    database, earlier = op.get_bind(), REVISIONS.alias()
    follows_a_holders = sa.exists().where(
        earlier.c.connection == REVISIONS.c.connection,
        earlier.c.id <= REVISIONS.c.id,
        earlier.c.created_by.startswith("set-up link "),
    )
    is_live = sa.exists().where(CONNECTIONS.c.active_revision == REVISIONS.c.id)
    database.execute(
        REVISIONS.update().where(follows_a_holders, ~is_live).values(is_unconfirmed=True)
    )
    passed = (TRIALS.c.status == "passed") & TRIALS.c.setup_link.is_not(None)
    if database.scalar(sa.select(sa.exists().where(passed))):
        revocations = sa.select(EVENTS.c.summary).where(EVENTS.c.kind == "setup_link_revoked")
        is_revoked = ("Revoked the set-up link " + TRIALS.c.setup_link).in_(revocations)
        database.execute(TRIALS.update().where(passed, is_revoked).values(status="expired"))
