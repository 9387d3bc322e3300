"""The history of access begins with everyone who has access now."""

from datetime import UTC, datetime

import sqlalchemy as sa
from alembic import op

from app.database.migrate import in_batches

revision = "0013"
down_revision = "0012"

TIME = sa.DateTime(timezone=True)
COPIED = ("login_id", "connection", "permission_group")
SITE = sa.table("site", sa.column("groups", sa.JSON()), sa.column("history_since", TIME))
USERS = sa.table("users", *map(sa.column, ("id", "access_reason", *COPIED)))
PERIODS = sa.table(
    "access_periods", *map(sa.column, ("user_id", *COPIED, "admin", "guest", "since"))
)


def upgrade() -> None:
    database, users = op.get_bind(), USERS.c
    op.execute(
        SITE.update().where(SITE.c.history_since.is_(None)).values(history_since=datetime.now(UTC))
    )
    for site_groups in database.scalars(sa.select(SITE.c.groups)).all():
        admin_groups = [each["name"] for each in site_groups if each["admin"]]
        periods = sa.select(
            users.id,
            *(users[name] for name in COPIED),
            users.permission_group.in_(admin_groups),
            sa.false(),
            sa.select(SITE.c.history_since).scalar_subquery(),
        ).where(users.access_reason.is_(None), ~sa.exists().where(PERIODS.c.user_id == users.id))
        for batch in in_batches(database, users.id):
            op.execute(PERIODS.insert().from_select(list(PERIODS.c), periods.where(batch)))
