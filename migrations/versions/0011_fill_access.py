"""Why each user has access and their group. No one's group or access changes."""

from collections import defaultdict
from typing import Any

import idna
import sqlalchemy as sa
from alembic import op
from ruamel.yaml import YAML
from ruamel.yaml.error import YAMLError

from app.database.migrate import in_batches

revision = "0011"
down_revision = "0010"

SITE = sa.table("site", sa.column("groups", sa.JSON()))
CONNECTIONS = sa.table(
    "connections",
    *map(sa.column, ("slug", "active_revision", "draft_revision")),
    sa.column("is_active", sa.Boolean()),
    sa.column("groups", sa.JSON()),
)
REVISIONS = sa.table("revisions", *map(sa.column, ("id", "options")))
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
    database = op.get_bind()
    owners = {row.name: row.connection for row in database.execute(sa.select(DOMAINS))}
    with_groups = sa.select(CONNECTIONS).where(
        CONNECTIONS.c.slug.in_(sa.select(GROUPS.c.connection))
    )
    directories = [
        _groups_given(connection, _grantable(connection, site_groups))
        for site_groups in database.scalars(sa.select(SITE.c.groups)).all()
        for connection in database.execute(with_groups).all()
    ]
    for batch in in_batches(database, USERS.c.id):
        _note_access(batch, owners)
        for gives in directories:
            _note_directory_groups(batch, gives)


def _note_access(batch: sa.ColumnElement[bool], owners: dict[str, str]) -> None:
    database, users, update = op.get_bind(), USERS.c, USERS.update().where(batch)
    # From now on the status follows from this time, so a revoked user must have one.
    undated = update.where(users.status == "revoked", users.revoked_at.is_(None))
    database.execute(undated.values(revoked_at=users.created_at))
    shut_out = update.where(users.status.in_(("disabled", "revoked")))
    database.execute(shut_out.values(access_reason=users.status))

    of_vendors = users.access_reason.is_(None) & (users.connection != "default")
    is_off = users.connection.in_(sa.select(CONNECTIONS.c.slug).where(~CONNECTIONS.c.is_active))
    database.execute(update.where(of_vendors, is_off).values(access_reason="connection_off"))

    people = database.execute(
        sa.select(users.id, users.login_id, users.connection).where(batch, of_vendors)
    )
    outside = [each.id for each in people if owners.get(_domain(each.login_id)) != each.connection]
    database.execute(update.where(users.id.in_(outside)).values(access_reason="domain_removed"))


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


def _groups_given(connection: Any, grantable: list[str]) -> dict[str, str]:
    """The permission group that each directory group gives, by ID and in order of precedence."""
    mapping = _group_mapping(connection)
    theirs = op.get_bind().execute(sa.select(GROUPS).where(GROUPS.c.connection == connection.slug))
    targets = {group.id: mapping.get(group.display_name, group.display_name) for group in theirs}
    return {key: name for name in grantable for key, target in targets.items() if target == name}


def _note_directory_groups(batch: sa.ColumnElement[bool], gives: dict[str, str]) -> None:
    """A group is the directory's where its groups give just that one. Any other stays `unknown`."""
    database = op.get_bind()
    given: dict[tuple[int, str], list[str]] = defaultdict(list)
    in_batch = MEMBERS.c.user_id.in_(sa.select(USERS.c.id).where(batch))
    for group_id, target in gives.items():
        in_group = MEMBERS.c.group_id == group_id
        members = sa.select(USERS.c.id, USERS.c.permission_group).where(
            batch, in_group, MEMBERS.c.user_id == USERS.c.id
        )
        for user_id, held in database.execute(members):
            given[user_id, held].append(target)
        # Had it been newer than the group that a member holds, they would hold this one.
        database.execute(MEMBERS.update().where(in_batch, in_group).values(is_superseded=True))
    from_directory = [user_id for (user_id, held), targets in given.items() if held == targets[0]]
    theirs = USERS.update().where(USERS.c.id.in_(from_directory))
    database.execute(theirs.values(group_source="directory"))
