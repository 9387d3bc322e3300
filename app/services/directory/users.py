"""A directory creates, changes, deactivates and deletes its users."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from sqlalchemy import delete as delete_rows
from sqlalchemy import select

from app.database.transaction import Db
from app.errors import InvalidInput, LoginTaken
from app.models import DirectoryEmail, DirectoryGroup, DirectoryMember, DirectoryUser, User
from app.models.user import match_key
from app.schemas.options import Options
from app.services.base.connections import Remit, load_remit
from app.services.base.runtime import Runtime
from app.services.base.site import lock_site
from app.services.directory import protocol
from app.services.directory.protocol import Directory, ScimError, Selection
from app.services.directory.user_fields import attributes_of, checked, fields_of
from app.services.directory.user_queries import get, search, show
from app.services.people import changes, membership
from app.services.people.vouching import provisioning
from app.terms import Json

__all__ = ["create", "delete", "get", "patch", "replace", "search"]

_MAX_INDEXED = 255


@dataclass(frozen=True, slots=True)
class _Work:
    """One transaction, in which neither the site nor the connection changes."""

    rt: Runtime
    db: Db
    caller: Directory
    remit: Remit
    options: Options

    @classmethod
    async def begin(cls, rt: Runtime, db: Db, caller: Directory) -> "_Work":
        site = await lock_site(db, shared=True)
        remit = await load_remit(db, site, caller.connection, hold=True)
        live = await rt.configs.active(db, remit.connection)
        return cls(rt, db, caller, remit, live.options if live else Options())

    async def lock(self, key: str) -> tuple[User, DirectoryUser | None]:
        query = select(User).where(User.id == protocol.user_id_of(key))
        user = await self.db.scalar(query.with_for_update(key_share=True))
        if user and user.connection == self.remit.slug:
            record = await self.db.get(DirectoryUser, user.id)
            if not (record and record.is_deleted):
                return user, record
        raise protocol.not_found("user")

    async def change(self, user: User, wanted: dict[str, Any]) -> None:
        kept: list[str] = list(self.options.ignore_updates)
        wanted = {field: value for field, value in wanted.items() if field not in kept}
        remit, actor = self.remit, self.caller.actor
        await changes.change(self.rt, self.db, remit.site, user, wanted, actor, held=remit)

    def access(self, user: User, is_active: bool | None) -> dict[str, Any]:
        """The fields that let a user in or shut them out. Neither lifts an admin's disabling."""
        is_disabled = user.status == "disabled"
        if is_active is False:
            since = user.revoked_at if user.is_deprovisioned else self.rt.clock()
            status = "disabled" if is_disabled else "revoked"
            return {"status": status, "revoked_at": since, "is_deprovisioned": True}
        if is_active and is_disabled:
            return {"revoked_at": None, "is_deprovisioned": False}
        return {"status": "active"} if is_active and user.status == "revoked" else {}

    async def store(
        self, user: User, record: DirectoryUser | None, resource: Json
    ) -> DirectoryUser:
        emails_before = record.resource.get("emails") if record else None
        if record is None:
            self.db.add(record := DirectoryUser(user_id=user.id))
        if record.resource != resource:
            record.resource, record.modified_at = resource, self.rt.clock()
        record.external_id, record.is_deleted = _indexed(resource, "externalId"), False
        await self.db.flush()
        if resource.get("emails") != emails_before:
            await self.db.execute(delete_rows(DirectoryEmail).filter_by(user_id=user.id))
            self.db.add_all(
                DirectoryEmail(
                    user_id=user.id,
                    position=position,
                    value_key=match_key(_indexed(email, "value") or ""),
                    type_key=match_key(email.get("type", "")),
                    is_primary=email.get("primary", False),
                )
                for position, email in enumerate(resource.get("emails", ()))
            )
        return record


async def create(rt: Runtime, caller: Directory, body: Json, shown: Selection) -> Json:
    from app.services.directory import user_model

    resource = user_model.read(body)
    fields, is_active = checked(fields_of(resource)), resource.get("active", True)
    async with rt.database.write() as db:
        work, record = await _Work.begin(rt, db, caller), None
        # A login outside its domains is refused as that, so a vendor learns none of the studio's.
        is_its_own = work.remit.covers(fields["login_id"])
        if is_its_own and (user := await provisioning.find_user(db, fields["login_id"], lock=True)):
            record = await db.get(DirectoryUser, user.id)
            if not (user.connection == caller.connection and record and record.is_deleted):
                raise LoginTaken
            await work.change(user, fields | work.access(user, is_active))
            record = await db.scalar(select(DirectoryUser).filter_by(user_id=user.id))  # Or gone.
        else:
            remit = work.remit
            newcomer = fields | {
                "connection": remit.slug,
                "permission_group": membership.default_group(remit),
                "status": "active" if is_active else "revoked",
                "revoked_at": None if is_active else rt.clock(),
                "is_deprovisioned": not is_active,
            }
            user = await changes.create(rt, db, remit.site, newcomer, caller.actor, held=remit)
        return (await show(rt, db, [(user, await work.store(user, record, resource))], shown))[0]


async def replace(rt: Runtime, caller: Directory, key: str, body: Json, shown: Selection) -> Json:
    from app.services.directory import user_model

    deactivates = _is_false(protocol.value_of(body, "active"))
    return await _update(
        rt, caller, key, lambda _: user_model.read(body), shown, deactivates, is_whole=True
    )


async def patch(rt: Runtime, caller: Directory, key: str, body: Json, shown: Selection) -> Json:
    from app.services.directory import user_model

    said = _said_of_active(body)
    deactivates = bool(said) and _is_false(said[-1])

    def edit(before: Json) -> Json:
        # Without `active`, so that only an operation on it lets anyone in or shuts them out.
        others = {name: value for name, value in before.items() if name != "active"}
        after = user_model.patch(others, protocol.operations(body), is_lenient=deactivates)
        return after | {"active": None} if said and said[-1] is None else after

    return await _update(rt, caller, key, edit, shown, deactivates, is_whole=False)


async def delete(rt: Runtime, caller: Directory, key: str) -> None:
    """The user stays, since the site keys its data on them. What the directory sent goes."""
    async with rt.database.write() as db:
        work = await _Work.begin(rt, db, caller)
        user, record = await work.lock(key)
        await work.change(user, work.access(user, False) | await _leave_groups(work, user))
        (await work.store(user, record, {})).is_deleted = True


async def _update(
    rt: Runtime,
    caller: Directory,
    key: str,
    edit: Callable[[Json], Json],
    shown: Selection,
    deactivates: bool,
    *,
    is_whole: bool,
) -> Json:
    try:
        async with rt.database.write() as db:
            work = await _Work.begin(rt, db, caller)
            user, record = await work.lock(key)
            before = attributes_of(user, record.resource if record else None)
            after = edit(before)
            was = fields_of(before)
            wanted = {
                field: value
                for field, value in fields_of(after).items()
                if value != was[field] or (is_whole and value)
            }
            await work.change(user, checked(wanted) | work.access(user, after.get("active")))
            return (await show(rt, db, [(user, await work.store(user, record, after))], shown))[0]
    except (ScimError, InvalidInput, LoginTaken) as refusal:
        if deactivates:  # A leaver must not stay in for a fault in some other attribute.
            async with rt.database.write() as db:
                work = await _Work.begin(rt, db, caller)
                user, _ = await work.lock(key)
                await work.change(user, work.access(user, False))
            refusal.detail += " (The user is deactivated, but nothing else has changed.)"
        raise


async def _leave_groups(work: _Work, user: User) -> dict[str, str]:
    """So that creating them again does not bring back what their groups gave."""
    theirs = DirectoryMember.user_id == user.id
    names = await work.db.scalars(
        select(DirectoryGroup.display_name).join(DirectoryMember).where(theirs)
    )
    gave = {work.options.group_mapping.get(name, name) for name in names}
    await work.db.execute(delete_rows(DirectoryMember).where(theirs))
    granted, default = work.remit.group_names, work.remit.default_group
    was_mapped = not gave.isdisjoint((*granted, user.permission_group))
    if was_mapped and default in granted and "groups" not in work.options.ignore_updates:
        return {"permission_group": default}
    return {}


def _said_of_active(body: Json) -> list[Any]:
    """Each value that a PATCH gives it, whether or not its other operations can be read."""
    given, said = protocol.value_of(body, "Operations"), []
    for each in given if isinstance(given, list) else ():
        try:
            operation = protocol.operations({"Operations": [each]})[0]
        except ScimError:
            continue
        values = {operation.path: operation.value} if operation.path else operation.value
        said += [
            None if operation.op == "remove" else value
            for path, value in values.items()
            if protocol.attribute_path(path) == ("active",)
        ]
    return said


def _is_false(value: object) -> bool:
    return str(value).lower() == "false"


def _indexed(attributes: Json, name: str) -> str | None:
    value: str | None = attributes.get(name)
    if value and len(value) > _MAX_INDEXED:
        raise ScimError("invalidValue", f"{name} may have {_MAX_INDEXED} characters at most.")
    return value
