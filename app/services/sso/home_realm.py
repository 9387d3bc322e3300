"""Home realm discovery. It goes by domains, never by users, so it allows no user enumeration."""

import re
from collections.abc import Collection
from dataclasses import dataclass
from typing import get_args

from sqlalchemy import bindparam, select

from app.database.prepared import Prepared
from app.database.transaction import Db
from app.models import Connection, Domain
from app.schemas.common import SLUG
from app.schemas.sessions import AuthMethod
from app.services.base.connection_policy import domain_of, is_on, load_connection
from app.services.base.runtime import Runtime
from app.services.base.site import load_site, sso_is_on
from app.services.sessions import sessions
from app.services.sso import renewal
from app.terms import DEFAULT_CONNECTION, ConnectionKind, method_for

GUESTS = "_guests"
"""Stands for any connection for guests, whose slugs may name shows. No slug can equal it."""

_FURTHER = select(Connection.slug).where(
    Connection.is_active, Connection.slug != DEFAULT_CONNECTION
)
_SWITCHED_OFF = select(Connection.slug).where(
    ~Connection.is_active,
    Connection.active_revision.is_not(None) | (Connection.kind == "guests"),
    Connection.slug != DEFAULT_CONNECTION,
)
_NAMED_IF_OFF = Prepared(_SWITCHED_OFF.where(Connection.slug == bindparam("slug")))
_OWNER_IF_OFF = Prepared(_SWITCHED_OFF.join(Domain).where(Domain.name == bindparam("domain")))
_ANY = Prepared(
    select(
        *(_FURTHER.where(Connection.kind == k).exists().label(k) for k in get_args(ConnectionKind))
    )
)
_NAMED = Prepared(_FURTHER.add_columns(Connection.kind).where(Connection.slug == bindparam("slug")))
_OWNER = Prepared(_FURTHER.join(Domain).where(Domain.name == bindparam("domain")))


@dataclass(frozen=True, slots=True)
class Hints:
    """What a request says of where its sender signs in, the weightiest first."""

    named: str | None = None
    address: str | None = None
    token: str | None = None
    """Of their last session, though it may have expired."""
    remembered: str | None = None


@dataclass(frozen=True, slots=True)
class Realm:
    connection: str | None
    """None if the person must be asked."""
    uses_sso: bool
    further_kinds: Collection[str]
    """Of the further connections that are on."""
    is_switched_off: bool = False
    """Whether they are asked because the connection that they would use is off."""

    @property
    def has_choice(self) -> bool:
        return bool(self.further_kinds)

    @property
    def is_for_guests(self) -> bool:
        return not self.uses_sso and self.connection not in (None, DEFAULT_CONNECTION)


async def find_realm(rt: Runtime, hints: Hints) -> Realm:
    async with rt.database.read() as db:
        kinds = await _further_kinds(rt, db)
        if await _leads_to_one_that_is_off(db, hints):
            return Realm(None, await _studio_uses_sso(rt, db), kinds, is_switched_off=True)
        if hints.named == GUESTS and "guests" in kinds:
            return Realm(GUESTS, False, kinds)
        slug = await _follow(db, hints) if kinds else DEFAULT_CONNECTION
        if slug in (None, DEFAULT_CONNECTION):
            return Realm(slug, await _studio_uses_sso(rt, db), kinds)
        found = await db.run(_NAMED, slug=slug) if "guests" in kinds else []
        return Realm(slug, not any(each["kind"] == "guests" for each in found), kinds)


async def has_choice(rt: Runtime) -> bool:
    async with rt.database.read() as db:
        return await _has_choice(rt, db)


async def studio_uses_sso(rt: Runtime) -> bool:
    async with rt.database.read() as db:
        return await _studio_uses_sso(rt, db)


async def auth_method(rt: Runtime, token: str | None = None) -> AuthMethod:
    """The studio's method, and how the token's session is renewed."""
    async with rt.database.read() as db:
        uses_sso, is_choice = await _studio_uses_sso(rt, db), await _has_choice(rt, db)
        own = await _of_session(db, token) if is_choice else None
        connection = await load_connection(db, own or DEFAULT_CONNECTION)
        mode = renewal.mode_of(await rt.configs.active(db, connection))
    path = "/saml/saml_login_request" if uses_sso and not is_choice else "/auth/login"
    # A site on another domain sends no cookie, so its session may be any connection's.
    renewable = (own is None or is_on(connection, rt.settings)) if is_choice else None
    return AuthMethod(
        method=method_for(sso_is_on=uses_sso),
        login_url=rt.settings.base_url + path,
        renewal=mode,
        renewable=renewable,
    )


async def _studio_uses_sso(rt: Runtime, db: Db) -> bool:
    return sso_is_on(await load_site(db), rt.settings)


async def _has_choice(rt: Runtime, db: Db) -> bool:
    return bool(await _further_kinds(rt, db))


async def _further_kinds(rt: Runtime, db: Db) -> list[str]:
    found = await db.run(_ANY) if rt.settings.available else []
    return [kind for row in found for kind, is_any_on in row.items() if is_any_on]


async def _leads_to_one_that_is_off(db: Db, hints: Hints) -> bool:
    """One that was never on has no people yet, who may still sign in as the studio's."""
    if not hints.named and (domain := domain_of(hints.address or "")):
        return bool(await db.run(_OWNER_IF_OFF, domain=domain))
    slug = hints.named or hints.remembered or DEFAULT_CONNECTION
    is_a_vendors = slug != DEFAULT_CONNECTION and re.fullmatch(SLUG, slug)
    return bool(is_a_vendors and await db.run(_NAMED_IF_OFF, slug=slug))


async def _follow(db: Db, hints: Hints) -> str | None:
    if hints.named:
        return await _if_open(db, hints.named)
    if domain := domain_of(hints.address or ""):
        owners = await db.run(_OWNER, domain=domain)
        return owners[0]["slug"] if owners else DEFAULT_CONNECTION
    return await _if_open(db, await _of_session(db, hints.token) or hints.remembered)


async def _of_session(db: Db, token: str | None) -> str | None:
    return await renewal.connection_of(db, await sessions.find(db, token))


async def _if_open(db: Db, slug: str | None) -> str | None:
    """The studio's own way in is always open, by one method or the other."""
    if slug is None or not re.fullmatch(SLUG, slug):
        return None
    return slug if slug == DEFAULT_CONNECTION or await db.run(_NAMED, slug=slug) else None
