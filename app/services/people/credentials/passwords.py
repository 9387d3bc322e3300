"""Passwords, which only the studio's own people have, and only while its SSO is off."""

import re
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from dataclasses import replace
from datetime import timedelta

from app.database.transaction import Db
from app.errors import InvalidCredentials, InvalidToken, SsoRequired, TooManyAttempts
from app.models import Session, User
from app.models.base import unindexed
from app.models.user import match_key
from app.saml.checks import Refusal
from app.schemas.sessions import Client, PasswordSignIn, ResetConfirmation, SessionGrant
from app.services.base import audit, hashing, tickets
from app.services.base.callers import Caller
from app.services.base.runtime import Runtime
from app.services.base.site import load_site, lock_site, sso_is_on
from app.services.delivery.mail import outbox
from app.services.people import admission, changes
from app.services.people.access import statements
from app.services.people.admission import SignInEvent
from app.services.people.credentials import rate_limits
from app.services.people.provisioning.jit import find_user
from app.services.sessions import sessions
from app.services.sessions.authentication import Authentication
from app.services.sessions.sessions import Landing
from app.terms import DEFAULT_CONNECTION

_FIRST_RV_WITH_SSO = (7, 2)


async def sign_in(rt: Runtime, given: PasswordSignIn, caller: Caller) -> SessionGrant:
    async with _signed_in(rt, given, caller) as (db, session, user):
        return SessionGrant(
            token=sessions.add_token(db, session), session=sessions.view(session, user)
        )


async def sign_in_browser(
    rt: Runtime,
    given: PasswordSignIn,
    caller: Caller,
    url: str,
    state: str | None,
    cookie: str | None,
) -> Landing:
    async with _signed_in(rt, given, caller, cookie) as (db, session, _):
        return sessions.land(db, session, url, state, rt.clock())


@asynccontextmanager
async def _signed_in(
    rt: Runtime, given: PasswordSignIn, caller: Caller, cookie: str | None = None
) -> AsyncIterator[tuple[Db, Session, User]]:
    guard = rate_limits.PasswordRateLimit(given.login_id, caller.address)
    # The turn is taken first, so that right passwords waiting in line are not counted as guesses.
    async with rt.hasher.turn:
        try:
            async with rt.database.write() as db:
                await _refuse_under_sso(rt, db, given.client)
                await guard.count(db, rt.clock())
                user = await find_user(db, given.login_id)
        except TooManyAttempts:
            rt.metrics.count_sign_in("password", TooManyAttempts.code)
            raise
        is_right, checked_hash = await _check(rt, user, given.password)

    async with rt.database.write() as db:
        # SSO may have been switched on, or the user changed, while we hashed.
        await _refuse_under_sso(rt, db, given.client)
        user, session = await find_user(db, given.login_id, lock=True), None
        if user and is_right and user.password_hash == checked_hash:
            with suppress(Refusal):  # They have no access, which looks like a wrong password.
                session = await _admit(rt, db, user, _named(caller, given.client), cookie)
            if session:
                await guard.forgive(db, rt.clock())
                yield db, session, user
                return
        # An unknown login is left out of the event: it is often a password in the wrong box.
        _record_failure(rt, db, _why_not(user, is_right), user, caller.address)
    raise InvalidCredentials


async def _admit(rt: Runtime, db: Db, user: User, caller: Caller, cookie: str | None) -> Session:
    await changes.change(rt, db, user, statements.SIGNED_IN)
    now, lifetime = rt.clock(), timedelta(seconds=rt.settings.password_session_seconds)
    authentication = Authentication(user, user.connection, "password", now, now + lifetime)
    browser_key = await sessions.earlier_browser_key(db, cookie)
    event = SignInEvent("password_sign_in", "Signed in with a password")
    return admission.admit(rt, db, authentication, caller, browser_key, event)


def _why_not(user: User | None, is_right: bool) -> str:
    if user is None:
        return "No such user"
    if user.connection != DEFAULT_CONNECTION:
        return f"The user belongs to the connection {user.connection}, so has no password"
    return f"The user is {user.status}" if is_right else "Wrong password"


async def _check(rt: Runtime, user: User | None, password: str) -> tuple[bool, str | None]:
    """Whether the password is right, and for which hash. An imported one becomes our own."""
    stored = user.password_hash if user and user.connection == DEFAULT_CONNECTION else None
    is_right = await rt.hasher.matches(stored, password)
    if not (is_right and user and stored) or hashing.is_our_own(stored):
        return is_right, stored
    our_own = await rt.hasher.hash(password)
    async with rt.database.write() as db:
        if await changes.rehash(db, user.id, stored, our_own):
            return True, our_own
        # Most likely their sign-in at another worker got there first.
        user = await find_user(db, user.login_id)
    return await _check(rt, user, password)


def _named(caller: Caller, client: Client | None) -> Caller:
    return (
        replace(caller, agent=f"{client.name} {client.version or ''}".strip()) if client else caller
    )


def _record_failure(
    rt: Runtime, db: Db, summary: str, user: User | None, address: str | None
) -> None:
    code, kind = InvalidCredentials.code, "password_sign_in"
    rt.metrics.count_sign_in("password", code)
    audit.record(rt, db, kind, summary, code=code, user=user, address=address, verified=False)


async def _refuse_under_sso(rt: Runtime, db: Db, client: Client | None = None) -> None:
    if sso_is_on(await lock_site(db, shared=True), rt.settings):
        raise SsoRequired(_what_to_do(client) if client else None)


def _what_to_do(client: Client) -> str | None:
    words = set(re.findall("[a-z]+", client.name.lower()))
    use_browser = "This site uses single sign-on. Sign in through the browser, not by password."
    if "rv" in words:
        version = tuple(int(part) for part in re.findall("[0-9]+", client.version or ""))
        if version and version < _FIRST_RV_WITH_SSO:
            return "This RV is too old for single sign-on. Update RV to 7.2.0 or later."
        return use_browser
    if words & {"ios", "iphone", "ipad", "review"}:
        return "The iOS review app does not support single sign-on, which this site uses."
    return use_browser if words & {"desktop", "toolkit", "tk", "sgtk"} else None


async def request_reset(rt: Runtime, email: str, address: str | None) -> None:
    """Runs the same statements whether or not the address is known."""
    async with rt.database.write() as db:
        await _refuse_under_sso(rt, db)
        if await rate_limits.may_mail_reset(db, email, address, rt.clock()):
            owners = (User.email_key == match_key(email)) & User.access_reason.is_(None)
            owners &= unindexed(User.connection) == DEFAULT_CONNECTION
            await outbox.queue(db, "password_reset", owners, rt.clock())


async def link_owner(rt: Runtime, token: str) -> User:
    """Whose password a link would set. Mail scanners open links, so this uses nothing up."""
    async with rt.database.read() as db:
        if sso_is_on(await load_site(db), rt.settings):
            raise SsoRequired
        if ticket := await tickets.peek(db, "password", token, rt.clock()):
            return await db.get_one(User, ticket.user_id)
    raise InvalidToken


async def confirm_reset(rt: Runtime, given: ResetConfirmation, address: str | None) -> None:
    owner = await link_owner(rt, given.token)
    password_hash = await rt.hasher.hash(given.password)
    async with rt.database.write() as db:
        await _refuse_under_sso(rt, db)
        user = await db.get_one(User, owner.id, with_for_update={"key_share": True})
        if not await tickets.redeem(db, "password", given.token, rt.clock()):
            raise InvalidToken
        if user.access_reason:
            raise InvalidToken
        await changes.change(rt, db, user, {**statements.SIGNED_IN, "password_hash": password_hash})
        await rate_limits.PasswordRateLimit(user.login_id, address).forgive(db, rt.clock())
        audit.record(rt, db, "password_set", "Set a new password", user=user, address=address)
