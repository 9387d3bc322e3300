"""The one way in which a user is made or changed, whoever asks: singly, or in a `Batch`."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from sqlalchemy import update
from sqlalchemy.exc import IntegrityError

from app.database.prepared import Row
from app.database.transaction import Db
from app.errors import FieldError, InvalidInput, LoginTaken, ManagedByIdp
from app.models import Site, User
from app.models.user import MAY_SIGN_IN, with_keys
from app.schemas.common import Difference
from app.services.base import events, tickets
from app.services.base.connections import Remit
from app.services.base.events import Actor
from app.services.base.runtime import Runtime
from app.services.delivery.webhooks import news
from app.services.people import directory_records, membership
from app.services.people.batch_writes import BatchWrites, Outdated, Stored
from app.services.sessions import sessions
from app.terms import DEFAULT_CONNECTION

_UNSHOWN = ("revoked_at", "is_deprovisioned", "password_hash")
_WITHIN_A_REMIT = ("connection", "login_id", "email")


async def create(
    rt: Runtime,
    db: Db,
    site: Site,
    fields: Mapping[str, Any],
    actor: Actor | None = None,
    *,
    held: Remit | None = None,
) -> User:
    """With no `actor`, the caller's own event tells of it. LoginTaken spoils no transaction.

    A caller that has `held` the user's connection saves a query by passing it.
    """
    row = _newcomer(rt, site, fields)
    await _check_membership(db, site, None, row, held)
    user = User.draft(**with_keys(row))
    if (key := await db.insert_first(User, **user.as_row())) is None:
        raise LoginTaken
    user.id = key["id"]
    if site.has_webhooks:
        news.tell_of_user(db, site, "user.created", user, _first_values(fields))
    if actor:
        verb = "Invited" if user.status == "invited" else "Created"
        summary = f"{verb} {user.login_id} as {user.permission_group}"
        events.record_change(rt, db, actor, "user_created", summary, user=user)
    return user


async def change(
    rt: Runtime,
    db: Db,
    site: Site,
    user: User,
    wanted: Mapping[str, Any],
    actor: Actor | None = None,
    *,
    held: Remit | None = None,
) -> list[Difference]:
    """Give a locked user these values, with all that follows, and return what differs.

    `actor` and `held` are as for `create`.
    """
    if (effect := _effect(site, user, wanted)) is None:
        return []
    await _check_membership(db, site, user, effect.new, held)
    await _store(db, user, effect.new)
    if effect.differences:
        news.tell_of_user(db, site, "user.updated", user, effect.differences)
    if "connection" in effect.new:
        await directory_records.forget(db, [user.id])
    if effect.new.get("is_deprovisioned") is False:
        await directory_records.undelete(db, [user.id])
    if effect.ends_sessions:
        await sessions.end_all(db, user.id)
    if effect.voids_links:
        await tickets.void_password_links(db, [user.id])
    if actor and (differences := effect.differences):
        summary = effect.summary(user.login_id)
        events.record_change(rt, db, actor, "user_changed", summary, user=user, changes=differences)
    return effect.differences


async def rehash(db: Db, user_id: int, old: str, new: str) -> bool:
    """Store the same password in another form, which shuts no one out, unless it has changed."""
    still = update(User).where(User.id == user_id, User.password_hash == old)
    return await db.scalar(still.values(password_hash=new).returning(User.id)) is not None


class Batch:
    """`create` and `change` for thousands. They need no database, so may run in a thread."""

    def __init__(
        self, rt: Runtime, site: Site, remits: membership.Remits, actor: Actor, occasion: str
    ) -> None:
        self._rt = rt
        self._site = site
        self._remits = remits
        self._relied_on: set[str] = set()
        self._actor = actor
        self._occasion = occasion
        self._writes = BatchWrites(is_postgres=rt.database.is_postgres)

    def create(self, fields: Mapping[str, Any]) -> list[Difference]:
        row = _newcomer(self._rt, self._site, fields)
        self._check_membership(None, row)
        self._writes.insert(row)
        summary = f"Created {row['login_id']} as {row['permission_group']}"
        self._record("user_created", summary, row, [])
        differences = _first_values(fields)
        self._writes.tell("user.created", row["login_id"], differences)
        return differences

    def change(self, user: Stored, wanted: Mapping[str, Any]) -> list[Difference]:
        if (effect := _effect(self._site, user, wanted)) is None:
            return []
        self._check_membership(user, effect.new)
        self._writes.update(
            user,
            effect.new,
            ends_sessions=effect.ends_sessions,
            voids_links=effect.voids_links,
        )
        row = _as_changed(user, effect.new)
        self._record("user_changed", effect.summary(row["login_id"]), row, effect.differences)
        if effect.differences:
            self._writes.tell("user.updated", row["login_id"], effect.differences)
        return effect.differences

    async def store(self, db: Db) -> None:
        """Raises `Outdated`, which must end the transaction, if what was read has changed."""
        if self._relied_on:
            remits = await membership.further_remits(db, self._site, hold=True)
            for slug in self._relied_on:
                if slug not in remits or _limits(remits[slug]) != _limits(self._remits[slug]):
                    raise Outdated
        await self._writes.run(db)

    def remit(self, slug: str) -> Remit:
        """Of a further connection. If it has changed by the time of `store`, that fails."""
        if slug not in self._remits:
            raise membership.unknown_connection()
        self._relied_on.add(slug)
        return self._remits[slug]

    def _check_membership(self, user: Stored | None, new: Row) -> None:
        if slug := _connection_to_ask(user, new):
            membership.check(self.remit(slug), _as_changed(user, new), new)

    def _record(self, kind: str, summary: str, user: Row, changes: list[Difference]) -> None:
        events.record(
            self._rt,
            self._writes,
            kind,
            f"{summary}, {self._occasion}",
            login_id=user["login_id"],
            connection=user["connection"],
            actor=self._actor.name,
            address=self._actor.address,
            details=events.details_of_changes(changes),
        )


def check_group(site: Site, name: str | None) -> None:
    if name not in (None, *site.group_names):
        cause = f"must be one of {', '.join(site.group_names)}"
        raise InvalidInput(FieldError("permission_group", cause))


def check_may_have_password(connection: str) -> None:
    if connection != DEFAULT_CONNECTION:
        raise ManagedByIdp(membership.NO_PASSWORDS)


def _connection_to_ask(user: User | Stored | None, new: Row) -> str | None:
    """The further connection that has a say in this change, if one has."""
    if new.keys().isdisjoint(_WITHIN_A_REMIT):
        return None
    slug: str = _as_changed(user, new)["connection"]
    return None if slug == DEFAULT_CONNECTION else slug


async def _check_membership(
    db: Db, site: Site, user: User | None, new: Row, held: Remit | None
) -> None:
    if slug := _connection_to_ask(user, new):
        remit = held if held and held.slug == slug else await membership.hold(db, site, slug)
        membership.check(remit, _as_changed(user, new), new)


def _as_changed(user: User | Stored | None, new: Row) -> Row:
    judged = (*_WITHIN_A_REMIT, "permission_group")
    return {name: new[name] if name in new else getattr(user, name) for name in judged}


def _limits(remit: Remit) -> object:
    return remit.domains, remit.group_names, remit.default_group


def _newcomer(rt: Runtime, site: Site, fields: Mapping[str, Any]) -> Row:
    check_group(site, fields["permission_group"])
    given = {"connection": DEFAULT_CONNECTION, **fields}
    if given.get("password_hash"):
        check_may_have_password(given["connection"])
    return given | {
        "created_at": rt.clock(),
        "is_new_to_sso": True,
        "is_deprovisioned": fields.get("is_deprovisioned", False),
    }


@dataclass(frozen=True, slots=True)
class _Effect:
    new: Row
    differences: list[Difference]
    ends_sessions: bool
    voids_links: bool

    def summary(self, login_id: str) -> str:
        return f"Changed {', '.join(each.field for each in self.differences)} of {login_id}"


def _effect(site: Site, user: User | Stored, wanted: Mapping[str, Any]) -> _Effect | None:
    if wanted.get("status") == "active":
        wanted = {**wanted, "revoked_at": None, "is_deprovisioned": False}
    connection = wanted.get("connection", user.connection)
    if wanted.get("password_hash"):
        check_may_have_password(connection)
    elif connection != user.connection:
        wanted = {**wanted, "password_hash": None}
    new = {name: value for name, value in wanted.items() if getattr(user, name) != value}
    if not new:
        return None
    check_group(site, new.get("permission_group"))
    # Whoever knew the old password, holds a link, or came through the old IdP, is shut out.
    has_new_way_in = "password_hash" in new or "connection" in new
    is_shut_out = has_new_way_in or new.get("status", user.status) not in MAY_SIGN_IN
    return _Effect(new, _differences(user, new), is_shut_out, is_shut_out or "email" in new)


def _first_values(fields: Mapping[str, Any]) -> list[Difference]:
    return _differences(None, {name: value for name, value in fields.items() if value})


def _differences(user: User | Stored | None, new: Mapping[str, Any]) -> list[Difference]:
    differences = [
        Difference(field=name, before=user and getattr(user, name), after=value)
        for name, value in new.items()
        if name not in _UNSHOWN
    ]
    if "password_hash" in new:
        before = "(hidden)" if user else None
        after = "(hidden)" if new["password_hash"] else None
        differences.append(Difference(field="password", before=before, after=after))
    return differences


async def _store(db: Db, user: User, new: Mapping[str, Any]) -> None:
    db.track(user)
    for name, value in new.items():
        setattr(user, name, value)
    if "login_id" in new:
        try:
            await db.flush()
        except IntegrityError:
            raise LoginTaken from None
