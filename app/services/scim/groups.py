"""SCIM's Groups. They are the directory's own, and only map to permission groups."""

import asyncio
from collections import defaultdict
from collections.abc import Callable, Sequence
from itertools import accumulate
from uuid import uuid4

from sqlalchemy import ColumnElement, Select, func, select

from app.database.transaction import Db
from app.models import DirectoryGroup, DirectoryMember, FormerId, User
from app.models.user import match_key
from app.schemas.common import Difference
from app.services.base import audit
from app.services.base.connection_policy import ConnectionPolicy, load_policy
from app.services.base.runtime import Runtime
from app.services.base.site import lock_site
from app.services.people.batch_writes import ONE_AT_A_TIME
from app.services.scim import filters, group_edits, group_members, protocol
from app.services.scim.filters import Column, Many
from app.services.scim.group_edits import GroupUpdate
from app.services.scim.protocol import ScimClient, ScimError, Search, Selection
from app.terms import Json
from app.text import has_control_characters

MAX_MEMBERS_A_PAGE = 100_000


async def search(rt: Runtime, caller: ScimClient, asked: Search) -> Json:
    found = _own(caller)
    if asked.filter is not None:
        found = found.where(_condition(caller, asked.filter))
    page = found.order_by(DirectoryGroup.created_at, DirectoryGroup.id)
    async with rt.database.read() as db:
        total = await db.scalar(select(func.count()).select_from(found.subquery()))
        groups = (await db.scalars(page.offset(asked.offset).limit(asked.count))).all()
        if len(groups) > 1 and asked.selection.wants("members"):
            groups = await _as_many_as_fit(db, groups)
    resources = await _resources(rt, caller, groups, asked.selection)
    return protocol.list_response(resources, total or 0, asked.start_index)


async def get(rt: Runtime, caller: ScimClient, key: str, shown: Selection) -> Json:
    async with rt.database.read() as db:
        group = await _find(db, caller, key)
    return (await _resources(rt, caller, [group], shown))[0]


async def create(rt: Runtime, caller: ScimClient, body: Json, shown: Selection) -> Json:
    wanted, now = await asyncio.to_thread(group_edits.whole, body), rt.clock()
    async with rt.database.write() as db:
        policy = await _take_turn(db, caller)
        await _check_name_is_free(db, caller, wanted.name)
        group = DirectoryGroup(
            id=str(uuid4()),
            connection=caller.connection,
            display_name=wanted.name,
            name_key=match_key(wanted.name),
            external_id=wanted.external_id,
            created_at=now,
            modified_at=now,
        )
        db.add(group)
        joined, _ = await group_members.apply(
            rt, db, policy, group, wanted.name, wanted.members, caller.actor
        )
        _record(rt, db, caller, f"Created {_title(group)} with its members ({joined:,})")
    return (await _resources(rt, caller, [group], shown))[0]


async def replace(rt: Runtime, caller: ScimClient, key: str, body: Json, shown: Selection) -> Json:
    wanted = await asyncio.to_thread(group_edits.whole, body)
    async with rt.database.write() as db:
        policy, group = await _take_turn(db, caller), await _find(db, caller, key)
        await _change(rt, db, caller, policy, group, wanted)
    return (await _resources(rt, caller, [group], shown))[0]


async def patch(rt: Runtime, caller: ScimClient, key: str, body: Json, shown: Selection) -> Json:
    asked = await asyncio.to_thread(group_edits.Patch, key, body)
    async with rt.database.write() as db:
        policy, group = await _take_turn(db, caller), await _find(db, caller, key)
        wanted = await asked.wanted(db, group)
        await _change(rt, db, caller, policy, group, wanted)
    return (await _resources(rt, caller, [group], shown))[0]


async def delete(rt: Runtime, caller: ScimClient, key: str) -> None:
    async with rt.database.write() as db:
        policy, group = await _take_turn(db, caller), await _find(db, caller, key)
        everyone = group_members.MemberChanges(removes_the_rest=True)
        _, left = await group_members.apply(
            rt, db, policy, group, group.display_name, everyone, caller.actor
        )
        await db.delete(group)
        _record(rt, db, caller, f"Deleted {_title(group)}, which its members ({left:,}) left")


async def _take_turn(db: Db, caller: ScimClient) -> ConnectionPolicy:
    """Serialise changes to groups, since a user's rights depend on all of them."""
    await lock_site(db, shared=True)
    policy = await load_policy(db, caller.connection)
    await db.lock(ONE_AT_A_TIME)  # Before any user's lock, in the same order as an import.
    return policy


def _own(caller: ScimClient) -> Select[DirectoryGroup]:
    return select(DirectoryGroup).where(DirectoryGroup.connection == caller.connection)


async def _find(db: Db, caller: ScimClient, key: str) -> DirectoryGroup:
    group = None if has_control_characters(key) else await db.get(DirectoryGroup, key)
    if group is None or group.connection != caller.connection:
        raise protocol.not_found("group")
    return group


async def _check_name_is_free(db: Db, caller: ScimClient, name: str) -> None:
    if other := await db.scalar(_own(caller).where(DirectoryGroup.name_key == match_key(name))):
        raise ScimError("uniqueness", f'There is already a group named "{other.display_name}".')


async def _change(
    rt: Runtime,
    db: Db,
    caller: ScimClient,
    policy: ConnectionPolicy,
    group: DirectoryGroup,
    wanted: GroupUpdate,
) -> None:
    old_name = group.display_name
    if match_key(wanted.name) != group.name_key:
        await _check_name_is_free(db, caller, wanted.name)
    changes = [
        Difference(field=name, before=before, after=after)
        for name, before, after in (
            ("displayName", old_name, wanted.name),
            ("externalId", group.external_id, wanted.external_id),
        )
        if before != after
    ]
    group.display_name, group.name_key = wanted.name, match_key(wanted.name)
    group.external_id = wanted.external_id
    joined, left = await group_members.apply(
        rt, db, policy, group, old_name, wanted.members, caller.actor
    )
    if changes or joined or left:
        group.modified_at = rt.clock()
        summary = f"Changed {_title(group)}: {joined:,} joined and {left:,} left"
        _record(rt, db, caller, summary, changes)


def _title(group: DirectoryGroup) -> str:
    return f'the directory\'s group "{group.display_name}"'


def _record(
    rt: Runtime, db: Db, caller: ScimClient, summary: str, changes: Sequence[Difference] = ()
) -> None:
    kind, slug = "directory_group_changed", caller.connection
    audit.record_change(rt, db, caller.actor, kind, summary, changes=changes, connection=slug)


def _members(caller: ScimClient) -> Select[str, int]:
    rows = select(DirectoryMember.group_id, DirectoryMember.user_id).join(User)
    return rows.where(group_members.is_visible(caller.connection))


def _condition(caller: ScimClient, text: str) -> ColumnElement[bool]:
    its_members = _members(caller).where(DirectoryMember.group_id == DirectoryGroup.id)

    def has_a_member(
        matches: Callable[[filters.Attributes], filters.Condition],
    ) -> filters.Condition:
        """Match a member by their own ID, or by that of a duplicate who was merged into them."""
        former = group_edits.MEMBER | {"value": Column(FormerId.id, "user_id")}
        merged = its_members.join(FormerId, FormerId.merged_into == DirectoryMember.user_id)
        return (
            its_members.where(matches(group_edits.MEMBER)).exists()
            | merged.where(matches(former)).exists()
        )

    attributes: filters.Attributes = {
        "id": Column(DirectoryGroup.id),
        "displayname": Column(DirectoryGroup.name_key, "key"),
        "externalid": Column(DirectoryGroup.external_id),
        "members": Many(has_a_member),
        "meta.created": Column(DirectoryGroup.created_at, "time"),
        "meta.lastmodified": Column(DirectoryGroup.modified_at, "time"),
    }
    return filters.condition(text, attributes)


async def _as_many_as_fit(db: Db, groups: Sequence[DirectoryGroup]) -> Sequence[DirectoryGroup]:
    """A page may be shorter than was asked (RFC 7644, 3.4.2.4). It has at least one group."""
    key = DirectoryMember.group_id
    counts = select(key, func.count()).where(key.in_([each.id for each in groups])).group_by(key)
    sizes = dict((await db.execute(counts)).all())
    totals = accumulate(sizes.get(each.id, 0) for each in groups)
    return groups[: max(sum(total <= MAX_MEMBERS_A_PAGE for total in totals), 1)]


async def _resources(
    rt: Runtime, caller: ScimClient, groups: Sequence[DirectoryGroup], shown: Selection
) -> list[Json]:
    """Read after any change is committed, so that no lock is held for the sake of the answer."""
    members: dict[str, list[Json]] = defaultdict(list)
    if groups and shown.wants("members"):
        theirs = _members(caller).where(DirectoryMember.group_id.in_([g.id for g in groups]))
        async with rt.database.read() as db:
            rows = await db.execute(theirs.order_by(DirectoryMember.user_id))
        for group_id, user_id in rows:
            link = protocol.location(rt, f"Users/{user_id}")
            members[group_id].append({"value": str(user_id), "$ref": link, "type": "User"})
    return [
        {
            "schemas": [protocol.GROUP],
            "id": group.id,
            **({"externalId": group.external_id} if group.external_id else {}),
            "displayName": group.display_name,
            "members": members[group.id],
            "meta": protocol.meta(rt, "Group", group.id, group.created_at, group.modified_at),
        }
        for group in groups
    ]
