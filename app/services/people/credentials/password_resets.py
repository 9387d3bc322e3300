"""Setting a password from a mailed link. It signs no one in, and leaves their factors alone."""

from app.database.transaction import Db
from app.errors import InvalidToken
from app.models import Site, User
from app.models.base import unindexed
from app.models.user import match_key
from app.schemas.sessions import ResetConfirmation
from app.services.base import audit, tickets
from app.services.base.runtime import Runtime
from app.services.base.site import load_site, lock_site, sso_is_on
from app.services.delivery.mail import outbox
from app.services.people import changes, guests, membership
from app.services.people.access import statements
from app.services.people.credentials import local_sign_in, passwords, rate_limits
from app.services.people.factors.stored_factors import IS_ENROLLED
from app.terms import DEFAULT_CONNECTION


async def require_offered(rt: Runtime) -> None:
    async with rt.database.read() as db:
        await passwords.require_passwords(rt, db, await load_site(db))


async def request_reset(rt: Runtime, email: str, address: str | None) -> None:
    """Runs the same statements whether or not the address is known."""
    async with rt.database.write() as db:
        site = await lock_site(db, shared=True)
        await passwords.require_passwords(rt, db, site)
        if await rate_limits.may_mail_reset(db, email, address, rt.clock()):
            have_passwords = guests.IS_A_GUEST & IS_ENROLLED
            if not sso_is_on(site, rt.settings):
                have_passwords |= unindexed(User.connection) == DEFAULT_CONNECTION
            owners = (User.email_key == match_key(email)) & User.access_reason.is_(None)
            await outbox.queue(db, "password_reset", owners & have_passwords, rt.clock())


async def _owner(rt: Runtime, db: Db, token: str, *, lock: bool) -> tuple[Site, User]:
    site = await (lock_site(db, shared=True) if lock else load_site(db))
    await passwords.require_passwords(rt, db, site)
    user = await local_sign_in.holder_of(rt, db, site, "password", token, lock=lock)
    if user is None or user.access_reason:
        raise InvalidToken
    return site, user


async def describe_link(rt: Runtime, token: str) -> tuple[str, int]:
    """Its login, and the shortest password. Mail scanners open links, so this uses nothing up."""
    async with rt.database.read() as db:
        site, user = await _owner(rt, db, token, lock=False)
        return user.login_id, site.min_password_length


async def confirm_reset(rt: Runtime, given: ResetConfirmation, address: str | None) -> None:
    await describe_link(rt, given.token)  # Before a stranger costs us a hash.
    password_hash = await rt.hasher.hash(given.password)
    async with rt.database.write() as db:
        site, user = await _owner(rt, db, given.token, lock=True)
        membership.check_password(site, given.password)
        await tickets.redeem(db, "password", given.token, rt.clock())
        await changes.change(rt, db, user, {**statements.SIGNED_IN, "password_hash": password_hash})
        changes.note_proven_email(db, user)
        await rate_limits.PasswordRateLimit(user.login_id, address).forgive(db, rt.clock())
        audit.record(rt, db, "password_set", "Set a new password", user=user, address=address)
