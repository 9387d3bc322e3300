"""Who is in a directory's groups, and the permission group that follows from it."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, field

from sqlalchemy import ColumnElement, delete, exists, insert, select

from app.database.transaction import Db
from app.models import DirectoryGroup, DirectoryMember, DirectoryUser, User
from app.models.base import unindexed
from app.saml.checks import Findings
from app.schemas.options import Options
from app.services.base.connections import Remit
from app.services.base.events import Actor
from app.services.base.runtime import Runtime
from app.services.directory.protocol import ScimError
from app.services.people.batch_writes import ALL_STORED, Stored
from app.services.people.changes import Batch
from app.services.people.groups import choose_group

_AT_ONCE = 1000


@dataclass(slots=True)
class Edit:
    """The net effect of a request on a group's members, gathered without reading the group."""

    added: set[int] = field(default_factory=set)
    removed: set[int] = field(default_factory=set)
    removes_the_rest: bool = False

    def add(self, ids: Collection[int]) -> None:
        self.added.update(ids)
        self.removed.difference_update(ids)

    def remove(self, ids: Collection[int]) -> None:
        self.removed.update(ids)
        self.added.difference_update(ids)

    def replace(self, ids: Collection[int]) -> None:
        self.added, self.removed, self.removes_the_rest = set(ids), set(), True


def is_visible(slug: str) -> ColumnElement[bool]:
    """Of a user. One whom an admin moves to another connection is no longer a member."""
    is_deleted = exists().where(DirectoryUser.user_id == User.id, DirectoryUser.is_deleted)
    return (unindexed(User.connection) == slug) & ~is_deleted


def not_a_user(value: object) -> ScimError:
    detail = f'Each member must be a user of this connection, and none has the id "{value}".'
    return ScimError("invalidValue", detail)


async def matching(
    db: Db, group: DirectoryGroup, edit: Edit, condition: ColumnElement[bool]
) -> set[int]:
    """The members, as the edit so far leaves them, who meet a condition on `User`."""
    users, found = select(User.id).where(condition), set[int]()
    if not edit.removes_the_rest:
        stored = users.join(DirectoryMember).where(DirectoryMember.group_id == group.id)
        found = set(await db.scalars(stored)) - edit.removed
    for ids in _in_parts(edit.added):
        found.update(await db.scalars(users.where(User.id.in_(ids))))
    return found


async def apply(
    rt: Runtime,
    db: Db,
    remit: Remit,
    group: DirectoryGroup,
    old_name: str,
    edit: Edit,
    actor: Actor,
) -> tuple[int, int]:
    """Store the edit, regroup those whom it or a new name concerns, and count joiners and leavers.

    The caller keeps the connection's other groups from changing meanwhile.
    """
    live = await rt.configs.active(db, remit.connection)
    options = live.options if live else Options()
    gave, gives = (options.group_mapping.get(n, n) for n in (old_name, group.display_name))
    concerns_all = edit.removes_the_rest or gave != gives
    before = await _members(db, group, None if concerns_all else edit.added | edit.removed)
    joining = edit.added - before
    leaving = before - edit.added if edit.removes_the_rest else before & edit.removed
    losing = before if gave != gives else leaving
    gaining = joining | (before - leaving if gave != gives else set())

    users = await _lock_users(db, remit, losing | gaining | edit.added)
    if strangers := edit.added - users.keys():
        raise not_a_user(min(strangers))
    await _store(db, group, joining, leaving)

    # A group that maps to nothing has no say, so one that came from elsewhere stays. But one
    # that the connection may no longer grant can still be lost.
    granted = remit.group_names
    concerned = [
        user
        for user in users.values()
        if (user.id in gaining and gives in granted)
        or (user.id in losing and (gave in granted or gave == user.permission_group))
    ]
    occasion = f'through the directory\'s group "{group.display_name}"'
    batch = Batch(rt, remit.site, {remit.slug: remit}, actor, occasion)
    await _regroup(db, remit, options, concerned, batch)
    return len(joining), len(leaving)


def _in_parts(ids: Iterable[int]) -> Iterator[list[int]]:
    ordered = sorted(ids)
    for start in range(0, len(ordered), _AT_ONCE):
        yield ordered[start : start + _AT_ONCE]


async def _members(db: Db, group: DirectoryGroup, among: set[int] | None) -> set[int]:
    everyone = select(DirectoryMember.user_id).where(DirectoryMember.group_id == group.id)
    if among is None:
        return set(await db.scalars(everyone))
    found: set[int] = set()
    for ids in _in_parts(among):
        found.update(await db.scalars(everyone.where(DirectoryMember.user_id.in_(ids))))
    return found


async def _lock_users(db: Db, remit: Remit, wanted: set[int]) -> dict[int, Stored]:
    users: dict[int, Stored] = {}
    for ids in _in_parts(wanted):
        # By ID alone, or SQLite would walk the whole connection's index.
        rows = await db.execute(ALL_STORED.where(User.id.in_(ids)).with_for_update(key_share=True))
        # Asked only now, to see a deletion that the lock waited for.
        gone = select(DirectoryUser.user_id).where(DirectoryUser.user_id.in_(ids))
        deleted = set(await db.scalars(gone.where(DirectoryUser.is_deleted)))
        for user in map(Stored._make, rows):
            if user.connection == remit.slug and user.id not in deleted:
                users[user.id] = user
    return users


async def _store(db: Db, group: DirectoryGroup, joining: set[int], leaving: set[int]) -> None:
    await db.flush()
    in_group = delete(DirectoryMember).where(DirectoryMember.group_id == group.id)
    for ids in _in_parts(leaving):
        await db.execute(in_group.where(DirectoryMember.user_id.in_(ids)))
    for ids in _in_parts(joining):
        rows = [{"group_id": group.id, "user_id": each} for each in ids]
        await db.execute(insert(DirectoryMember), rows)


async def _regroup(
    db: Db, remit: Remit, options: Options, users: list[Stored], batch: Batch
) -> None:
    names: dict[int, list[str]] = defaultdict(list)
    memberships = select(
        DirectoryMember.user_id, DirectoryGroup.connection, DirectoryGroup.display_name
    ).join(DirectoryGroup)
    for ids in _in_parts(user.id for user in users):
        for user_id, slug, name in await db.execute(
            memberships.where(DirectoryMember.user_id.in_(ids))
        ):
            if slug == remit.slug:
                names[user_id].append(name)
    differences = [
        batch.change(user, {"permission_group": _choose(user, names[user.id], remit, options)})
        for user in users
    ]
    if any(differences):
        await batch.store(db)


def _choose(user: Stored, names: list[str], remit: Remit, options: Options) -> str:
    current = user.permission_group
    if "groups" in options.ignore_updates and not remit.has_outgrown(current):
        return current
    # With no current group, since a directory that names none means none, unlike an assertion.
    chosen = choose_group(names, None, remit, options, Findings())
    if chosen != current and chosen not in remit.group_names:
        cause = (
            f"{user.login_id} would be left with {chosen}, which this connection may not grant. "
            "Give it a default_group that is among its groups."
        )
        raise ScimError("invalidValue", cause)
    return chosen
