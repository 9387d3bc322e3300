"""What the ways in that need no IdP share: a password, a passkey and emergency access.

They are for guests and, while SSO is off, for the studio's own people.
"""

from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import NoReturn

from app.database.transaction import Db
from app.errors import (
    AccessDenied,
    InvalidCredentials,
    Problem,
    SecondFactorRequired,
    SsoRequired,
)
from app.models import Session, Site, User
from app.saml.checks import Refusal
from app.services.base import audit, tickets
from app.services.base.callers import Caller
from app.services.base.connection_policy import load_connection, load_policy
from app.services.base.runtime import Runtime
from app.services.base.site import lock_site, sso_is_on
from app.services.people import admission, changes
from app.services.people.access import statements
from app.services.people.activity import SignInKind
from app.services.people.admission import SignInEvent
from app.services.sessions import sessions
from app.services.sessions.authentication import Authentication, Strength
from app.services.sessions.sessions import Landing
from app.terms import DEFAULT_CONNECTION, SessionMethod
from app.translation import N_

_NO_ACCESS = N_("Your account has no access to this site at the moment.")


@dataclass(frozen=True, slots=True)
class Credentials:
    """What someone has proved that they hold. `amr` is in the words of RFC 8176."""

    method: SessionMethod
    kind: SignInKind
    amr: Sequence[str]
    summary: str
    longest: timedelta = timedelta.max


PASSWORD = Credentials("password", "password_sign_in", ("pwd",), "Signed in with a password")
PASSWORD_AND_CODE = Credentials(
    "password", "password_sign_in", ("pwd", "otp", "mfa"), "Signed in with a password and a code"
)
PASSKEY = Credentials("passkey", "passkey_sign_in", ("user", "mfa"), "Signed in with a passkey")
EMERGENCY = Credentials(
    "emergency",
    "emergency_sign_in",
    PASSKEY.amr,
    "Signed in with emergency access",
    timedelta(hours=1),
)


@dataclass(frozen=True, slots=True)
class Visit:
    """Who is signing in and, for a browser, where it goes next."""

    caller: Caller
    cookie: str | None = None
    url: str = ""
    state: str | None = None
    is_a_tool: bool = False


@dataclass(frozen=True, slots=True)
class LocalLanding:
    landing: Landing
    connection: str
    recovery_codes: Sequence[str] = ()


async def applies_to(rt: Runtime, db: Db, site: Site, user: User) -> bool:
    if user.connection == DEFAULT_CONNECTION:
        return not sso_is_on(site, rt.settings)
    return rt.settings.available and (await load_connection(db, user.connection)).is_for_guests


def needs_a_factor(site: Site, user: User) -> bool:
    """Of a user to whom these ways apply."""
    if user.connection != DEFAULT_CONNECTION or site.second_factor == "required":
        return True
    return site.second_factor == "admins" and site.is_admin_group(user.permission_group)


async def holder_of(
    rt: Runtime, db: Db, site: Site, kind: str, token: str, *, lock: bool = False
) -> User | None:
    """The user of a ticket, if these ways still apply to them."""
    if (ticket := await tickets.peek(db, kind, token, rt.clock())) is None:
        return None
    user = await db.get(User, ticket.user_id, with_for_update={"key_share": True} if lock else None)
    # Whoever we waited for may have used it up.
    if user is None or (lock and not await tickets.peek(db, kind, token, rt.clock())):
        return None
    return user if await applies_to(rt, db, site, user) else None


def require_access(user: User, now: datetime) -> None:
    try:
        admission.check_access(user, now)
    except Refusal as refusal:
        raise AccessDenied(refusal.public_detail or _NO_ACCESS) from None


@dataclass(frozen=True, slots=True)
class LocalAttempt:
    rt: Runtime
    db: Db
    site: Site
    visit: Visit

    async def applies_to(self, user: User) -> bool:
        return await applies_to(self.rt, self.db, self.site, user)

    def refuse(
        self, credentials: Credentials, summary: str, user: User | None, problem: Problem
    ) -> NoReturn:
        self.rt.metrics.count_sign_in(credentials.kind.removesuffix("_sign_in"), problem.code)
        is_verified = isinstance(problem, AccessDenied)
        reference = audit.record(
            self.rt,
            self.db,
            credentials.kind,
            summary,
            code=problem.code,
            user=user,
            address=self.visit.caller.address,
            verified=is_verified,
        )
        problem.reference = reference if is_verified else None
        raise problem

    async def require_access(self, user: User, credentials: Credentials) -> None:
        try:
            admission.check_access(user, self.rt.clock())
        except Refusal as refusal:
            problem = AccessDenied(refusal.public_detail or _NO_ACCESS)
            self.refuse(credentials, refusal.summary, user, problem)
        is_in_default = user.connection != DEFAULT_CONNECTION and user.group_source == "default"
        if is_in_default and not (await load_policy(self.db, user.connection)).has_default_group:
            summary = "Their connection may no longer grant its default group"
            self.refuse(credentials, summary, user, AccessDenied(_NO_ACCESS))

    async def admit(self, user: User, credentials: Credentials) -> Session:
        """The caller has locked the user."""
        rt, db, visit, now = self.rt, self.db, self.visit, self.rt.clock()
        await self.require_access(user, credentials)
        await changes.change(rt, db, user, statements.SIGNED_IN)
        lifetime = min(timedelta(seconds=rt.settings.password_session_seconds), credentials.longest)
        authentication = Authentication(
            user,
            user.connection,
            credentials.method,
            Strength(now, amr=credentials.amr),
            at=now,
            expires_at=now + lifetime,
            is_idle_exempt=visit.is_a_tool,
            has_firm_end=credentials is EMERGENCY,
        )
        browser_key = (await sessions.earlier(db, visit.cookie)).browser_key
        event = SignInEvent(credentials.kind, credentials.summary)
        return admission.admit(rt, db, self.site, authentication, visit.caller, browser_key, event)

    def land(self, session: Session, user: User, codes: Sequence[str] = ()) -> LocalLanding:
        # The site's code lasts only a minute, so it waits until the recovery codes are saved.
        state = None if codes else self.visit.state
        landing = sessions.land(self.db, session, self.visit.url, state, self.rt.clock())
        return LocalLanding(landing, user.connection, codes)


@asynccontextmanager
async def begin(rt: Runtime, visit: Visit) -> AsyncIterator[LocalAttempt]:
    """A transaction that commits on a refusal too, so that its event and its count are kept."""
    async with rt.database.write() as db:
        try:
            yield LocalAttempt(rt, db, await lock_site(db, shared=True), visit)
        except (AccessDenied, InvalidCredentials, SecondFactorRequired, SsoRequired) as problem:
            refusal: Problem = problem
        else:
            return
    raise refusal
