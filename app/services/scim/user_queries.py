"""Finding a connection's users, and showing them as SCIM does."""

from collections import defaultdict
from collections.abc import Callable, Sequence

from sqlalchemy import Boolean, ScalarSelect, func, literal, select, true, union_all

from app.database.transaction import Db
from app.models import (
    DirectoryEmail,
    DirectoryGroup,
    DirectoryMember,
    DirectoryUser,
    FormerId,
    User,
)
from app.models.base import unindexed
from app.models.user import MAY_SIGN_IN
from app.services.base.runtime import Runtime
from app.services.scim import filters, protocol
from app.services.scim.filters import Attributes, Column, Condition, Many
from app.services.scim.protocol import ENTERPRISE, USER, ScimClient, Search, Selection
from app.services.scim.user_fields import attributes_of
from app.terms import Json

Found = tuple[User, DirectoryUser | None]


def survivor_of(slug: str, key: str) -> ScalarSelect[int | None]:
    """The ID of the user into whom this one was merged, if any."""
    former = (FormerId.id == protocol.user_id_of(key)) & (FormerId.connection == slug)
    return select(FormerId.merged_into).where(former).scalar_subquery()


def _with_an_id(matches: Callable[[Attributes], Condition]) -> Condition:
    own = select(User.id).where(matches({"value": Column(User.id, "user_id")})).correlate(None)
    former = select(FormerId.merged_into).where(
        matches({"value": Column(FormerId.id, "user_id")}), FormerId.merged_into.is_not(None)
    )
    return User.id.in_(union_all(own, former))


def _with_a_user_name(matches: Callable[[Attributes], Condition]) -> Condition:
    sent = DirectoryUser.soft_deleted_key
    by_login = select(User.id).outerjoin(DirectoryUser).where(sent.is_(None))
    return User.id.in_(
        union_all(
            by_login.where(matches({"value": Column(User.login_key, "key")})).correlate(None),
            select(DirectoryUser.user_id)
            .where(sent.is_not(None), matches({"value": Column(sent, "key")}))
            .correlate(None),
        )
    )


def _with_an_email(matches: Callable[[Attributes], Condition]) -> Condition:
    sent = {
        "value": Column(DirectoryEmail.value_key, "key"),
        "type": Column(DirectoryEmail.type_key, "key"),
        "primary": Column(DirectoryEmail.is_primary, "boolean"),
    }
    ours = {
        "value": Column(User.email_key, "key"),
        "type": Column(literal("work"), "key"),
        "primary": Column(literal(True, Boolean), "boolean"),
    }
    unwritten = select(User.id).outerjoin(DirectoryUser).where(DirectoryUser.user_id.is_(None))
    return User.id.in_(
        union_all(
            select(DirectoryEmail.user_id).where(matches(sent)),
            unwritten.where(User.email_key != "", matches(ours)).correlate(None),
        )
    )


def _in_a_group(matches: Callable[[Attributes], Condition]) -> Condition:
    columns = {
        "value": Column(DirectoryGroup.id),
        "display": Column(DirectoryGroup.name_key, "key"),
    }
    return User.id.in_(select(DirectoryMember.user_id).join(DirectoryGroup).where(matches(columns)))


def _attributes() -> Attributes:
    def sent(*path: str, otherwise: object = None) -> Column:
        value = DirectoryUser.resource[path].as_string()
        return Column(value if otherwise is None else func.coalesce(value, otherwise), "text")

    manager, extension = sent(ENTERPRISE, "manager", "value"), ENTERPRISE.lower()
    return {
        "id": Many(_with_an_id),
        "username": Many(_with_a_user_name),
        "externalid": Column(DirectoryUser.external_id),
        "active": Column(User.status.in_(MAY_SIGN_IN), "boolean"),
        "emails": Many(_with_an_email),
        "groups": Many(_in_a_group),
        "displayname": sent("displayName", otherwise=User.name),
        "name.givenname": sent("name", "givenName", otherwise=User.firstname),
        "name.familyname": sent("name", "familyName", otherwise=User.lastname),
        "title": sent("title"),
        "usertype": sent("userType"),
        "manager": manager,
        f"{extension}.manager": manager,
        f"{extension}.manager.value": manager,
        f"{extension}.department": sent(ENTERPRISE, "department"),
        f"{extension}.employeenumber": sent(ENTERPRISE, "employeeNumber"),
        "meta.created": Column(User.created_at, "time"),
        "meta.lastmodified": Column(
            func.coalesce(DirectoryUser.modified_at, User.created_at), "time"
        ),
    }


_ATTRIBUTES = _attributes()
_UNDELETED = (
    select(User, DirectoryUser)
    .outerjoin(DirectoryUser)
    .where(DirectoryUser.is_deleted.is_not(true()))
)


async def search(rt: Runtime, caller: ScimClient, search: Search) -> Json:
    if search.filter:
        is_theirs = unindexed(User.connection) == caller.connection
        query = _UNDELETED.where(is_theirs, filters.condition(search.filter, _ATTRIBUTES))
    else:
        query = _UNDELETED.where(User.connection == caller.connection)
    async with rt.database.read() as db:
        page = query.order_by(User.id).offset(search.offset).limit(search.count)
        found = [(user, record) for user, record in await db.execute(page)]
        total = search.offset + len(found)
        if len(found) == search.count or (search.offset and not found):
            total = await db.scalar(query.with_only_columns(func.count(User.id))) or 0
        resources = await show(rt, db, found, search.selection)
    return protocol.list_response(resources, total, search.start_index)


async def get(rt: Runtime, caller: ScimClient, key: str, shown: Selection) -> Json:
    user_id = func.coalesce(survivor_of(caller.connection, key), protocol.user_id_of(key))
    query = _UNDELETED.where(User.id == user_id)
    async with rt.database.read() as db:
        for user, record in await db.execute(query):
            if user.connection == caller.connection:
                return (await show(rt, db, [(user, record)], shown))[0]
    raise protocol.not_found("user")


async def show(rt: Runtime, db: Db, found: Sequence[Found], shown: Selection) -> list[Json]:
    groups: dict[int, list[Json]] = defaultdict(list)
    if found and shown.wants("groups"):
        slug = found[0][0].connection
        memberships = (
            select(DirectoryMember.user_id, DirectoryGroup)
            .join(DirectoryGroup)
            .where(DirectoryMember.user_id.in_([user.id for user, _ in found]))
            .order_by(DirectoryGroup.name_key)
        )
        for user_id, group in await db.execute(memberships):
            if group.connection == slug:
                link = protocol.location(rt, f"Groups/{group.id}")
                entry = {"value": group.id, "$ref": link, "display": group.display_name}
                groups[user_id].append(entry)
    return [_resource(rt, user, record, groups[user.id]) for user, record in found]


def _resource(rt: Runtime, user: User, record: DirectoryUser | None, groups: list[Json]) -> Json:
    attributes = attributes_of(user, record)
    is_active = user.status in MAY_SIGN_IN
    was_removed = attributes.pop("active", True) is None
    modified = record.modified_at if record else user.created_at
    return {
        "schemas": [USER, ENTERPRISE] if ENTERPRISE in attributes else [USER],
        "id": str(user.id),
        **attributes,
        **({} if is_active and was_removed else {"active": is_active}),
        **({"groups": groups} if groups else {}),
        "meta": protocol.meta(rt, "User", str(user.id), user.created_at, modified),
    }
