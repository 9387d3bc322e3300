"""Who is in a directory's groups, and the permission group that follows from it."""

from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, field
from datetime import datetime

from sqlalchemy import ColumnElement, delete, exists, func, insert, select

from app.database.transaction import Db
from app.models import DirectoryGroup, DirectoryMember, DirectoryUser, FormerId, User
from app.models.base import unindexed
from app.services.base import audit
from app.services.base.audit import Actor
from app.services.base.connection_policy import ConnectionPolicy
from app.services.base.runtime import Runtime
from app.services.people import stored
from app.services.people.access import access_rules, effects, statements
from app.services.people.access.decision import AccessRules, Membership
from app.services.people.access.statements import Statement
from app.services.people.changes import Batch
from app.services.people.stored import StoredUser
from app.services.scim.protocol import ScimError
from app.text import clip


@dataclass(slots=True)
class MemberChanges:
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
    """A condition on `User`: they belong to this connection, and SCIM has not deleted them."""
    is_deleted = exists().where(DirectoryUser.user_id == User.id, DirectoryUser.is_deleted)
    return (unindexed(User.connection) == slug) & ~is_deleted


def not_a_user(value: object) -> ScimError:
    detail = f'Each member must be a user of this connection, and none has the id "{value}".'
    return ScimError("invalidValue", detail)


async def matching(
    db: Db, group: DirectoryGroup, edit: MemberChanges, condition: ColumnElement[bool]
) -> set[int]:
    """The members, as the edit so far leaves them, who meet a condition on `User`."""
    users, found = select(User.id).where(condition), set[int]()
    if not edit.removes_the_rest:
        members = users.join(DirectoryMember).where(DirectoryMember.group_id == group.id)
        found = set(await db.scalars(members)) - edit.removed
    for ids in _in_parts(edit.added):
        found.update(await db.scalars(users.where(User.id.in_(ids))))
    return found


async def apply(
    rt: Runtime,
    db: Db,
    policy: ConnectionPolicy,
    group: DirectoryGroup,
    old_name: str,
    edit: MemberChanges,
    actor: Actor,
) -> tuple[int, int]:
    """Store the edit, regroup those whom it or a new name concerns, and count joiners and leavers.

    The caller keeps the connection's other groups from changing meanwhile.
    """
    in_force, is_renamed = await access_rules.load(rt, db, policy), old_name != group.display_name
    survivors = await _survivors(db, policy.slug, edit.added | edit.removed)
    # If a request both adds and removes two IDs of one merged person, they stay out.
    removed = {survivors.get(each, each) for each in edit.removed}
    added = {survivors.get(each, each) for each in edit.added} - removed
    concerns_all = edit.removes_the_rest or is_renamed
    before = await _members(db, group, None if concerns_all else added | removed)
    leaving = before - added if edit.removes_the_rest else before & removed

    users = await _lock_users(db, policy, (before if is_renamed else leaving) | (added - before))
    if gone := added - before - users.keys():
        await _skip_former_users(rt, db, group, gone, actor)
    joining = added - before - gone
    await _store(db, group, joining, leaving)

    batch = Batch(rt, actor, f'through the directory\'s group "{group.display_name}"')
    for user in users.values():
        lost = old_name if user.id in before else None
        gained = None if user.id in leaving else group.display_name
        groups = _memberships_after(user, lost, gained)
        statement = _statement(user, lost, gained, in_force, rt.clock())
        batch.change(effects.of_change(user, groups, statement, in_force))
    await batch.store(db)
    return len(joining), len(leaving)


def _memberships_after(user: StoredUser, lost: str | None, gained: str | None) -> list[Membership]:
    others = [each for each in user.directory_groups if each.name != lost]
    is_superseded = Membership(lost or "", True) in user.directory_groups
    return [*others, Membership(gained, is_superseded)] if gained else others


def _statement(
    user: StoredUser, lost: str | None, gained: str | None, in_force: AccessRules, now: datetime
) -> Statement:
    """How a change of membership affects the user's group.

    A directory group that maps to nothing leaves a group from another source as it is.
    """
    gave, gives = (name and in_force.mapped(name) for name in (lost, gained))
    held = user.permission_group
    # Losing one group must not bring back a higher one that an admin or an assertion overruled.
    others = (m.name for m in user.directory_groups if m.is_superseded and m.name != lost)
    is_overruled = user.group_source != "directory" and any(
        in_force.would_promote(name, held) for name in others
    )
    is_a_loss = (gave in in_force.groups or gave == held) and not is_overruled
    has_say = is_a_loss or gives in in_force.grantable(held)
    if has_say and gave != gives:
        return statements.groups_from_directory(now)
    if not gained and user.asserted_groups and lost in user.asserted_groups:
        # Drop it from the asserted groups too, or a later mapping would use the stale assertion.
        rest = [name for name in user.asserted_groups if name != lost]
        return {"asserted_groups": rest, "group_stated_at": now}
    return {}


async def _survivors(db: Db, slug: str, ids: set[int]) -> dict[int, int]:
    merged = select(FormerId.id, FormerId.merged_into).where(FormerId.connection == slug)
    found: dict[int, int] = {}
    for part in _in_parts(ids):
        rows = await db.execute(merged.where(FormerId.id.in_(part)))
        found |= {former: survivor for former, survivor in rows if survivor}
    return found


async def _skip_former_users(
    rt: Runtime, db: Db, group: DirectoryGroup, ids: set[int], actor: Actor
) -> None:
    """Skip deleted or moved users with a warning, so that the other members can still change."""
    highest, slug = await db.scalar(select(func.max(User.id))) or 0, group.connection
    for part in _in_parts(ids):
        present = select(User.id, User.connection).where(User.id.in_(part))
        homes = dict((await db.execute(present)).all())
        former = select(FormerId.id).where(FormerId.connection == slug, FormerId.id.in_(part))
        were_here = set(await db.scalars(former))
        for each in part:
            # An earlier release recorded no former IDs, so any unused lower ID may be one.
            if each not in were_here and (homes.get(each, slug) != slug or each > highest):
                raise not_a_user(each)
    listed = clip(", ".join(map(str, sorted(ids))))
    warning = (
        f"The users with the IDs {listed} were deleted or moved here. Remove them from the group "
        "at the IdP, or have it provision them again."
    )
    audit.record(
        rt,
        db,
        "directory_group_changed",
        f'Left former users ({len(ids):,}) out of the directory\'s group "{group.display_name}"',
        actor=actor.name,
        address=actor.address,
        details={"warnings": [warning]},
        connection=slug,
    )


def _in_parts(ids: Iterable[int]) -> Iterator[list[int]]:
    ordered = sorted(ids)
    for start in range(0, len(ordered), stored.AT_ONCE):
        yield ordered[start : start + stored.AT_ONCE]


async def _members(db: Db, group: DirectoryGroup, among: set[int] | None) -> set[int]:
    everyone = select(DirectoryMember.user_id).where(DirectoryMember.group_id == group.id)
    if among is None:
        return set(await db.scalars(everyone))
    found: set[int] = set()
    for ids in _in_parts(among):
        found.update(await db.scalars(everyone.where(DirectoryMember.user_id.in_(ids))))
    return found


async def _lock_users(db: Db, policy: ConnectionPolicy, wanted: set[int]) -> dict[int, StoredUser]:
    users: dict[int, StoredUser] = {}
    for ids in _in_parts(wanted):
        # By ID alone, or SQLite would walk the whole connection's index.
        found = await stored.read(db, User.id.in_(ids), lock=True)
        # Read after locking, to see a deletion that committed while we waited.
        gone = select(DirectoryUser.user_id).where(DirectoryUser.user_id.in_(ids))
        deleted = set(await db.scalars(gone.where(DirectoryUser.is_deleted)))
        for user in found:
            if user.connection == policy.slug and user.id not in deleted:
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
