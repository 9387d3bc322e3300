"""A person's own account: their sessions, and how they sign in."""

from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager
from dataclasses import dataclass
from datetime import datetime

from app.database.transaction import Db
from app.errors import FactorRefused, RecentSignInRequired
from app.models import Application, Session, Site, User
from app.schemas.factors import FactorView, NewFactor
from app.schemas.sessions import ListedSession, SessionQuery, SessionView
from app.services.base import audit
from app.services.base.callers import Caller
from app.services.base.runtime import Runtime
from app.services.base.site import load_site, lock_site
from app.services.people import application_listings
from app.services.people.credentials import local_sign_in
from app.services.people.factors import factor_changes, stored_factors
from app.services.people.factors.factor_changes import Choices
from app.services.sessions import admin_sessions, lifetimes, sessions
from app.translation import N_


@dataclass(frozen=True, slots=True)
class Owner:
    """A browser with a live session."""

    cookie: str
    session: SessionView
    caller: Caller


@dataclass(frozen=True, slots=True)
class Account:
    sessions: Sequence[ListedSession]
    factors: Sequence[FactorView]
    recovery_codes: int
    uses_factors: bool
    """Whether they sign in here, and not at an IdP."""
    has_emergency_access: bool
    ends_at: datetime | None
    applications: Sequence[Application]


async def describe(rt: Runtime, owner: Owner) -> Account:
    user_id = owner.session.user.id
    listed = await admin_sessions.list_sessions(rt, SessionQuery(user_id=user_id, renewable=True))
    async with rt.database.read() as db:
        user, factors = await db.get_one(User, user_id), await stored_factors.of(db, user_id)
        site = await load_site(db)
        return Account(
            listed.items,
            stored_factors.views(factors),
            recovery_codes=sum(each.kind == "recovery_code" for each in factors),
            uses_factors=await local_sign_in.applies_to(rt, db, site, user),
            has_emergency_access=user.emergency_access,
            ends_at=user.access_ends_at,
            applications=[
                each
                for each in await application_listings.every(db, site)
                if each.url and each.admits(user.connection, user.permission_group)
            ],
        )


async def end_session(rt: Runtime, owner: Owner, session_id: str) -> None:
    async with rt.database.write() as db:
        session = await db.get(Session, session_id)
        if session and session.user_id == owner.session.user.id:
            await sessions.end_with_tools(db, session_id)
            user, summary = await db.get_one(User, session.user_id), "Ended one of their sessions"
            audit.record(rt, db, "session_ended", summary, user=user, address=owner.caller.address)


async def _require_recent(rt: Runtime, db: Db, site: Site, owner: Owner, user: User) -> None:
    if not (user.emergency_access or await local_sign_in.applies_to(rt, db, site, user)):
        raise FactorRefused(N_("Your organisation manages how you sign in."))
    session, now = await db.get(Session, owner.session.id), rt.clock()
    is_recent = session and session.recent_until and now < session.recent_until
    # Or a site or a tool that holds a token could give itself a lasting way in.
    if not is_recent or await sessions.is_delegated(db, owner.cookie):
        raise RecentSignInRequired


@asynccontextmanager
async def _changing(rt: Runtime, owner: Owner) -> AsyncIterator[tuple[Db, Site, User]]:
    async with rt.database.write() as db:
        site = await lock_site(db, shared=True)
        user = await db.get(User, owner.session.user.id, with_for_update={"key_share": True})
        if user is None:
            raise RecentSignInRequired
        await _require_recent(rt, db, site, owner, user)
        yield db, site, user


async def choices(rt: Runtime, owner: Owner, shown_secret: str) -> Choices:
    async with rt.database.read() as db:
        site, user = await load_site(db), await db.get_one(User, owner.session.user.id)
        await _require_recent(rt, db, site, owner, user)
        return await factor_changes.choices(rt, db, site, user, shown_secret)


async def add_factor(rt: Runtime, owner: Owner, new: NewFactor) -> list[str]:
    password_hash = await factor_changes.hash_password(rt, new)
    async with _changing(rt, owner) as (db, site, user):
        await lifetimes.end_recency(db, user.id, owner.session.id)
        return await factor_changes.add(rt, db, site, user, new, password_hash, owner.caller)


async def remove_factor(rt: Runtime, owner: Owner, factor_id: int) -> None:
    async with _changing(rt, owner) as (db, site, user):
        await factor_changes.remove(rt, db, site, user, factor_id, owner.caller)


async def renew_recovery_codes(rt: Runtime, owner: Owner) -> list[str]:
    async with _changing(rt, owner) as (db, _, user):
        return await factor_changes.renew_recovery_codes(rt, db, user, owner.caller)
