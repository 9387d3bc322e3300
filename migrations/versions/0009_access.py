"""Why each user has access and their group. No one's group or access changes."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

import idna
import sqlalchemy as sa
from alembic import op
from ruamel.yaml import YAML
from ruamel.yaml.error import YAMLError

revision = "0009"
down_revision = "0008"

TIME = sa.DateTime(timezone=True)
NUMBER = sa.BigInteger().with_variant(sa.Integer(), "sqlite")
AT_ONCE = 1000

SITE = sa.table("site", sa.column("groups", sa.JSON()))
CONNECTIONS = sa.table(
    "connections",
    *map(sa.column, ("slug", "active_revision", "draft_revision")),
    sa.column("is_active", sa.Boolean()),
    sa.column("groups", sa.JSON()),
)
REVISIONS = sa.table(
    "revisions",
    *map(sa.column, ("id", "options", "connection")),
    sa.column("created_by", sa.Text()),
    sa.column("is_unconfirmed", sa.Boolean()),
)
TRIALS = sa.table("trials", sa.column("status"), sa.column("setup_link", sa.Text()))
EVENTS = sa.table("events", *map(sa.column, ("kind", "summary")))
DOMAINS = sa.table("domains", *map(sa.column, ("name", "connection")))
USERS = sa.table(
    "users",
    *map(sa.column, ("id", "login_id", "connection", "permission_group", "status")),
    *map(sa.column, ("revoked_at", "created_at", "access_reason", "group_source")),
)
GROUPS = sa.table("directory_groups", *map(sa.column, ("id", "connection", "display_name")))
MEMBERS = sa.table(
    "directory_members",
    *map(sa.column, ("group_id", "user_id")),
    sa.column("is_superseded", sa.Boolean()),
)


def upgrade() -> None:
    _add_columns()
    _note_access()
    _note_what_links_left()
    database = op.get_bind()
    for site_groups in database.scalars(sa.select(SITE.c.groups)).all():
        with_groups = CONNECTIONS.c.slug.in_(sa.select(GROUPS.c.connection))
        for connection in database.execute(sa.select(CONNECTIONS).where(with_groups)).all():
            _note_directory_groups(connection, _grantable(connection, site_groups))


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


def _note_access() -> None:
    database, users = op.get_bind(), USERS.c
    # From now on the status follows from this time, so a revoked user must have one.
    undated = USERS.update().where(users.status == "revoked", users.revoked_at.is_(None))
    database.execute(undated.values(revoked_at=users.created_at))
    shut_out = USERS.update().where(users.status.in_(("disabled", "revoked")))
    database.execute(shut_out.values(access_reason=users.status))

    of_vendors = users.access_reason.is_(None) & (users.connection != "default")
    is_off = users.connection.in_(sa.select(CONNECTIONS.c.slug).where(~CONNECTIONS.c.is_active))
    database.execute(
        USERS.update().where(of_vendors, is_off).values(access_reason="connection_off")
    )

    owners = {row.name: row.connection for row in database.execute(sa.select(DOMAINS))}
    people = database.execute(
        sa.select(users.id, users.login_id, users.connection).where(of_vendors)
    )
    outside = [each.id for each in people if owners.get(_domain(each.login_id)) != each.connection]
    for ids in _in_parts(outside):
        database.execute(
            USERS.update().where(users.id.in_(ids)).values(access_reason="domain_removed")
        )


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


def _domain(login_id: str) -> str:
    try:
        return idna.encode(login_id.rpartition("@")[2].lower(), strict=True).decode()
    except UnicodeError:
        return ""


def _grantable(connection: Any, site_groups: list[dict[str, Any]]) -> list[str]:
    if connection.groups is None:
        is_the_studios = connection.slug == "default"
        return [each["name"] for each in site_groups if is_the_studios or not each["admin"]]
    listed = {each["name"]: each["admin"] for each in connection.groups}
    return [
        each["name"]
        for each in site_groups
        if each["name"] in listed and (listed[each["name"]] or not each["admin"])
    ]


def _group_mapping(connection: Any) -> dict[str, str]:
    in_force = REVISIONS.c.id == (connection.active_revision or connection.draft_revision)
    text = op.get_bind().scalar(sa.select(REVISIONS.c.options).where(in_force))
    try:
        options = YAML(typ="safe", pure=True).load(text)
    except YAMLError:
        return {}
    mapping = options.get("group_mapping") if isinstance(options, dict) else None
    pairs = mapping.items() if isinstance(mapping, dict) else ()
    return {str(sent).strip(): str(group).strip() for sent, group in pairs}


def _note_directory_groups(connection: Any, grantable: list[str]) -> None:
    """A group is the directory's where its groups give just that one. Any other stays `unknown`."""
    database, mapping = op.get_bind(), _group_mapping(connection)
    theirs = sa.select(GROUPS).where(GROUPS.c.connection == connection.slug)
    gives = {
        group.id: target
        for group in database.execute(theirs)
        if (target := mapping.get(group.display_name, group.display_name)) in grantable
    }
    given: dict[tuple[int, str], set[str]] = defaultdict(set)
    for group_id, target in gives.items():
        in_group = MEMBERS.c.group_id == group_id
        members = sa.select(USERS.c.id, USERS.c.permission_group).where(
            in_group, MEMBERS.c.user_id == USERS.c.id
        )
        for user_id, held in database.execute(members):
            given[user_id, held].add(target)
        # Had it been newer than the group that a member holds, they would hold this one.
        database.execute(MEMBERS.update().where(in_group).values(is_superseded=True))
    from_directory = [
        user_id
        for (user_id, held), targets in given.items()
        if held == min(targets, key=grantable.index)
    ]
    for ids in _in_parts(from_directory):
        database.execute(USERS.update().where(USERS.c.id.in_(ids)).values(group_source="directory"))


def _in_parts(ids: Sequence[int]) -> Iterator[Sequence[int]]:
    return (ids[start : start + AT_ONCE] for start in range(0, len(ids), AT_ONCE))
