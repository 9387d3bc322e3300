"""Guests, second factors, end dates, the policy, and room for the history of access."""

import sqlalchemy as sa
from alembic import op

revision = "0012"
down_revision = "0011"
is_incompatible = True  # Earlier programs would admit past an end date, or with no second factor.

TIME = sa.DateTime(timezone=True)
NUMBER = sa.BigInteger().with_variant(sa.Integer(), "sqlite")
HAS_AN_END = sa.text("access_ends_at IS NOT NULL AND access_reason IS NULL")


def _flag(name: str, default: sa.ColumnElement[bool]) -> sa.Column[bool]:
    return sa.Column(name, sa.Boolean(), nullable=False, server_default=default)


def _times(table: str, *names: str) -> None:
    for name in names:
        op.add_column(table, sa.Column(name, TIME))


def upgrade() -> None:
    _add_columns()
    op.create_index(
        "ix_users_access_ends_at",
        "users",
        ["access_ends_at"],
        sqlite_where=HAS_AN_END,
        postgresql_where=HAS_AN_END,
    )
    op.create_table(
        "factors",
        sa.Column("id", NUMBER, nullable=False),
        sa.Column("user_id", NUMBER, nullable=False),
        sa.Column("kind", sa.Text(), nullable=False),
        sa.Column("name", sa.Text()),
        sa.Column("created_at", TIME, nullable=False),
        sa.Column("last_used_at", TIME),
        sa.Column("credential_id", sa.Text()),
        sa.Column("value", sa.Text(), nullable=False),
        sa.Column("counter", NUMBER, nullable=False, server_default="0"),
        sa.PrimaryKeyConstraint("id", name="pk_factors"),
        sa.UniqueConstraint("credential_id", name="uq_factors_credential_id"),
        sa.ForeignKeyConstraint(
            ["user_id"], ["users.id"], name="fk_factors_user_id", ondelete="CASCADE"
        ),
        sqlite_autoincrement=True,
    )
    op.create_index("ix_factors_user_id", "factors", ["user_id"])
    op.create_table(
        "access_periods",
        sa.Column("id", NUMBER, nullable=False),
        sa.Column("user_id", NUMBER, nullable=False),
        sa.Column("login_id", sa.Text()),
        sa.Column("connection", sa.Text(), nullable=False),
        sa.Column("permission_group", sa.Text(), nullable=False),
        sa.Column("admin", sa.Boolean(), nullable=False),
        sa.Column("guest", sa.Boolean(), nullable=False),
        sa.Column("since", TIME, nullable=False),
        sa.Column("until", TIME),
        sa.PrimaryKeyConstraint("id", name="pk_access_periods"),
    )
    op.create_index("ix_access_periods_user_id", "access_periods", ["user_id"])


def _add_columns() -> None:
    _times("site", "history_since")
    for column in (
        sa.Column("second_factor", sa.Text(), nullable=False, server_default="optional"),
        sa.Column("min_password_length", NUMBER, nullable=False, server_default="8"),
        sa.Column("max_session_seconds", NUMBER),
        sa.Column("idle_seconds", NUMBER),
        sa.Column("dormant_days", NUMBER),
        _flag("delegated_admin", sa.true()),
    ):
        op.add_column("site", column)

    _times("connections", "expires_at")
    op.add_column(
        "connections", sa.Column("kind", sa.Text(), nullable=False, server_default="saml")
    )

    _times("users", "expires_at", "access_ends_at", "warned_of_end")
    _times("users", "readmitted_at", "dormancy_warned_at")
    op.add_column("users", _flag("emergency_access", sa.false()))

    _times("sessions", "absolute_expires_at", "idle_expires_at", "auth_time", "recent_until")
    op.add_column("sessions", sa.Column("idle_seconds", NUMBER))
    op.add_column("sessions", _flag("is_idle_exempt", sa.false()))
    op.add_column("sessions", sa.Column("acr", sa.Text()))
    op.add_column("sessions", sa.Column("amr", sa.JSON()))
    op.add_column("session_tokens", _flag("is_delegated", sa.true()))
