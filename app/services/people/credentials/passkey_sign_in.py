"""Signing in with a passkey: in place of a password or, in an emergency, of the IdP."""

from sqlalchemy import exists, select

from app.errors import AccessDenied, InvalidCredentials
from app.models import Factor, User
from app.schemas.factors import PasskeyAnswer
from app.services.base.runtime import Runtime
from app.services.delivery.mail import outbox
from app.services.people.credentials import local_sign_in
from app.services.people.credentials.local_sign_in import (
    EMERGENCY,
    PASSKEY,
    Credentials,
    LocalAttempt,
    LocalLanding,
    Visit,
)
from app.services.people.factors import passkeys
from app.terms import Json
from app.translation import N_

_NOT_ACCEPTED = N_("That passkey was not accepted. Try again, or use another way to sign in.")
_ANY = exists().where(Factor.kind == "passkey")
_FOR_AN_EMERGENCY = _ANY.where(Factor.user_id == User.id, User.emergency_access)


async def options(rt: Runtime, *, for_emergency: bool = False) -> Json | None:
    """What a page needs to ask for a passkey. None if nobody has one."""
    if not passkeys.can_work(rt.settings):
        return None
    async with rt.database.read() as db:
        is_offered = await db.scalar(select(_FOR_AN_EMERGENCY if for_emergency else _ANY))
    return passkeys.request_options(rt) if is_offered else None


async def sign_in(rt: Runtime, answer: PasskeyAnswer, visit: Visit) -> LocalLanding:
    async with local_sign_in.begin(rt, visit) as attempt:
        user = await _owner(attempt, answer, PASSKEY)
        if not await attempt.applies_to(user):
            detail = N_("You sign in with your organisation's account, and not with a passkey.")
            attempt.refuse(PASSKEY, "The user signs in by SSO", user, AccessDenied(detail))
        return attempt.land(await attempt.admit(user, PASSKEY), user)


async def sign_in_for_emergency(rt: Runtime, answer: PasskeyAnswer, visit: Visit) -> LocalLanding:
    async with local_sign_in.begin(rt, visit) as attempt:
        user = await _owner(attempt, answer, EMERGENCY)
        if not user.emergency_access:
            problem = AccessDenied(N_("You have not been given emergency access."))
            attempt.refuse(EMERGENCY, "The user has no emergency access", user, problem)
        session, now = await attempt.admit(user, EMERGENCY), rt.clock()
        details = outbox.listing([(user.id, user.login_id, now)], f"/users/{user.id}")
        await outbox.mail_admins(attempt.db, attempt.site, "emergency_access_used", details, now)
        return attempt.land(session, user)


async def _owner(attempt: LocalAttempt, answer: PasskeyAnswer, credentials: Credentials) -> User:
    db, user, refused = attempt.db, None, InvalidCredentials(_NOT_ACCEPTED)
    if passkey := await passkeys.find(db, answer):
        user = await db.get(User, passkey.user_id, with_for_update={"key_share": True})
        passkey = await passkeys.find(db, answer)  # It may have been used or removed meanwhile.
    if not (passkey and user and passkey.user_id == user.id):
        attempt.refuse(credentials, "No such passkey", None, refused)
    try:
        await passkeys.verify(attempt.rt, db, passkey, answer)
    except passkeys.Unverified as fault:
        attempt.refuse(credentials, str(fault), user, refused)
    return user
