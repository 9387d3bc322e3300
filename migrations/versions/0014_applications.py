"""Applications that sign people in by OpenID Connect."""

from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0014"
down_revision = "0013"
is_incompatible = True  # Earlier programs would end a session and tell no application.

TIME = sa.DateTime(timezone=True)
NUMBER = sa.BigInteger().with_variant(sa.Integer(), "sqlite")
TEXT, JSON = sa.Text(), sa.JSON()


def _required(kind: sa.types.TypeEngine[Any], *names: str) -> list[sa.Column[Any]]:
    return [sa.Column(name, kind, nullable=False) for name in names]


def _optional(kind: sa.types.TypeEngine[Any], *names: str) -> list[sa.Column[Any]]:
    return [sa.Column(name, kind) for name in names]


def _index(table: str, *each_of: str) -> None:
    for column in each_of:
        op.create_index(f"ix_{table}_{column}", table, [column])


def upgrade() -> None:
    op.create_table(
        "applications",
        *_required(NUMBER, "id", "session_seconds"),
        *_required(TEXT, "client_id", "name"),
        *_optional(TEXT, "secret_digest", "backchannel_logout_uri", "url"),
        *_required(JSON, "redirect_uris", "connections", "post_logout_redirect_uris"),
        *_optional(JSON, "groups"),
        *_required(TIME, "created_at"),
        sa.PrimaryKeyConstraint("id", name="pk_applications"),
        sa.UniqueConstraint("client_id", name="uq_applications_client_id"),
        sqlite_autoincrement=True,
    )
    op.create_table(
        "signing_keys",
        *_required(TEXT, "kid", "encrypted_key"),
        *_required(JSON, "public_jwk"),
        *_required(TIME, "signs_from"),
        *_optional(TIME, "retired_at"),
        sa.PrimaryKeyConstraint("kid", name="pk_signing_keys"),
    )
    _create_grants()
    op.create_table(
        "backchannel_logouts",
        *_required(NUMBER, "id", "user_id", "attempts"),
        *_required(TEXT, "client_id", "uri", "session_id", "status"),
        *_required(TIME, "created_at", "due_at"),
        *_optional(TIME, "leased_until"),
        *_optional(TEXT, "last_error"),
        sa.PrimaryKeyConstraint("id", name="pk_backchannel_logouts"),
        sqlite_autoincrement=True,
    )
    _index("backchannel_logouts", "created_at")
    op.create_index(
        "ix_backchannel_logouts_status_due_at", "backchannel_logouts", ["status", "due_at"]
    )

    has_any: sa.Column[bool] = sa.Column(
        "has_applications", sa.Boolean(), nullable=False, server_default=sa.false()
    )
    op.add_column("site", has_any)
    op.add_column("users", sa.Column("proven_email_key", TEXT))
    op.add_column("sessions", sa.Column("asserted_email_key", TEXT))
    op.add_column("sessions", sa.Column("grants_until", TIME))
    op.add_column("access_periods", sa.Column("applications", JSON))


def _create_grants() -> None:
    op.create_table(
        "grants",
        *_required(NUMBER, "id", "application_id", "user_id"),
        *_required(TEXT, "session_id", "scope", "redirect_uri"),
        *_optional(TEXT, "nonce", "code_challenge"),
        *_required(JSON, "authentication"),
        *_required(TIME, "created_at", "expires_at"),
        *_required(sa.Boolean(), "is_redeemed"),
        sa.PrimaryKeyConstraint("id", name="pk_grants"),
        sa.ForeignKeyConstraint(
            ["application_id"], ["applications.id"], name="fk_grants_application_id"
        ),
        sqlite_autoincrement=True,
    )
    _index("grants", "application_id", "session_id", "user_id", "expires_at")
    op.create_table(
        "grant_tokens",
        *_required(TEXT, "digest", "kind", "scope"),
        *_required(NUMBER, "grant_id"),
        *_required(TIME, "expires_at"),
        *_optional(TIME, "used_at"),
        sa.PrimaryKeyConstraint("digest", name="pk_grant_tokens"),
        sa.ForeignKeyConstraint(
            ["grant_id"], ["grants.id"], name="fk_grant_tokens_grant_id", ondelete="CASCADE"
        ),
    )
    _index("grant_tokens", "grant_id", "expires_at")
