"""A first factor, before there is a session: by a guest's invitation, or after a password."""

from app.database.transaction import Db
from app.errors import InvalidToken
from app.models import Site, User
from app.schemas.factors import NewFactor, PasskeyAnswer
from app.services.base.connection_policy import load_connection
from app.services.base.runtime import Runtime
from app.services.base.site import load_site
from app.services.people import changes
from app.services.people.credentials import local_sign_in
from app.services.people.credentials.local_sign_in import LocalLanding, Visit
from app.services.people.factors import factor_changes, stored_factors
from app.services.people.factors.factor_changes import Choices
from app.services.sessions import lifetimes
from app.translation import N_


async def _owner(rt: Runtime, db: Db, site: Site, token: str, *, lock: bool = False) -> User:
    """A ticket never adds to factors that someone has, or a mailbox alone would admit."""
    user = await local_sign_in.holder_of(rt, db, site, "enrolment", token, lock=lock)
    if user is None or await stored_factors.of(db, user.id):
        raise InvalidToken(
            N_(
                "It has expired, has been used, or was withdrawn. If you have set up your account, "
                "sign in. If you are a guest and have not, ask for a new invitation."
            )
        )
    return user


async def choices(rt: Runtime, token: str, shown_secret: str) -> Choices:
    """Mail scanners open links, so this uses nothing up."""
    async with rt.database.read() as db:
        site = await load_site(db)
        user = await _owner(rt, db, site, token)
        local_sign_in.require_access(user, rt.clock())
        return await factor_changes.choices(rt, db, site, user, shown_secret)


async def finish(rt: Runtime, token: str, new: NewFactor, visit: Visit) -> LocalLanding:
    async with rt.database.read() as db:
        await _owner(rt, db, await load_site(db), token)  # Before a stranger costs us a hash.
    password_hash = await factor_changes.hash_password(rt, new)
    async with local_sign_in.begin(rt, visit) as attempt:
        db, site = attempt.db, attempt.site
        user = await _owner(rt, db, site, token, lock=True)
        is_passkey = isinstance(new, PasskeyAnswer)
        session = await attempt.admit(
            user, local_sign_in.PASSKEY if is_passkey else local_sign_in.PASSWORD_AND_CODE
        )
        if (await load_connection(db, user.connection)).is_for_guests:
            changes.note_proven_email(db, user)  # A guest's ticket comes only by mail.
        await lifetimes.end_recency(db, user.id, session.id)
        codes = await factor_changes.add(rt, db, site, user, new, password_hash, visit.caller)
        return attempt.land(session, user, codes)
