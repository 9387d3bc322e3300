"""Who acted and who made a credential, by user ID; a tool session's parent; refused SCIM calls."""

import re
import unicodedata
from datetime import datetime

import sqlalchemy as sa
from alembic import op

revision = "0008"
down_revision = "0007"

TIME = sa.DateTime(timezone=True)
NUMBER = sa.BigInteger().with_variant(sa.Integer(), "sqlite")

USERS = sa.table("users", sa.column("id"), sa.column("login_key"), sa.column("created_at", TIME))
EVENTS = sa.table(
    "events", sa.column("id"), sa.column("user_id"), sa.column("login_key"), sa.column("at", TIME)
)


def upgrade() -> None:
    op.add_column("events", sa.Column("actor_user_id", NUMBER))
    op.add_column("sessions", sa.Column("parent_id", sa.Text()))
    op.add_column("setup_links", sa.Column("created_by_user_id", NUMBER))
    op.add_column("api_tokens", sa.Column("created_by_user_id", NUMBER))
    op.add_column("api_tokens", sa.Column("last_refused_at", TIME))
    op.add_column("api_tokens", sa.Column("refused_calls", sa.JSON()))
    _fill_makers("api_tokens")
    _fill_makers("setup_links")


def _fill_makers(name: str) -> None:
    table = sa.table(
        name,
        sa.column("id"),
        sa.column("created_at", TIME),
        sa.column("created_by"),
        sa.column("created_by_user_id", NUMBER),
    )
    made = sa.select(table.c.id, table.c.created_by, table.c.created_at).order_by(table.c.id)
    makers: dict[str, int | None] = {}
    for key, created_by, created_at in op.get_bind().execute(made).all():
        if parent := re.fullmatch(r'token ".*" \(#([0-9]+)\)', created_by):
            maker = makers.get(parent[1]) if name == "api_tokens" else None
        else:
            maker = _user_named(created_by, created_at)
        makers[str(key)] = maker
        if maker is not None:
            op.execute(table.update().where(table.c.id == key).values(created_by_user_id=maker))


def _user_named(name: str, at: datetime) -> int | None:
    """Who had this login at that time. It may be someone else's by now."""
    if deleted := re.fullmatch("deleted user ([0-9]{1,18})", name):
        return int(deleted[1])
    if name == "admin token":
        return None
    key = unicodedata.normalize("NFC", name.strip()).lower()
    then = sa.select(EVENTS.c.user_id).where(
        EVENTS.c.login_key == key, EVENTS.c.at <= at, EVENTS.c.user_id.is_not(None)
    )
    now = sa.select(USERS.c.id).where(USERS.c.login_key == key, USERS.c.created_at <= at)
    bind = op.get_bind()
    user_id: int | None = bind.scalar(then.order_by(EVENTS.c.id.desc()).limit(1))
    return user_id or bind.scalar(now)
