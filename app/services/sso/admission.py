"""The steps that every verified response goes through, whatever it was asked for."""

from collections.abc import Awaitable, Callable
from typing import TypeVar

from app.database.sharing import SharedBlock
from app.database.transaction import Db
from app.models import Session, User
from app.saml.checks import Refusal
from app.schemas.common import Difference
from app.services.base import events
from app.services.base.connections import STUDIOS_RULES, Remit
from app.services.people import activity
from app.services.people.vouching import identity, provisioning
from app.services.sessions import sessions, subjects
from app.services.sso.attempts import Admitted, Attempt, Named, Refused, Verified
from app.terms import DEFAULT_CONNECTION

T = TypeVar("T")

_SIGNING_IN = SharedBlock("transaction")


async def use_up(
    attempt: Attempt, verified: Verified, then: Callable[[Db, Remit, Named], Awaitable[T]]
) -> T | Refused:
    """The transaction that uses a response up, and `then` goes on with its user locked."""
    subject = subjects.key_of(attempt.connection.slug, verified.assertion)
    forget_last_try = attempt.findings.checkpoint()

    async def transaction(db: Db) -> T | Refused:
        forget_last_try()
        named = None
        try:
            remit = await attempt.remit(db)
            named = await _identify(db, attempt, remit, verified)
            return await then(db, remit, named)
        except Refusal as refusal:
            # Committed all the same: the response is used up, and a revocation must hold.
            return attempt.record_refusal(db, refusal, named)

    database, locks = attempt.rt.database, [subject] if subject else []
    if attempt.connection.slug == DEFAULT_CONNECTION:
        locks.append(STUDIOS_RULES)
    if attempt.kind == "sign_in":
        login = identity.login_key(verified.assertion, verified.config.options)
        return await _SIGNING_IN.run(database, transaction, about=login, shared_locks=locks)
    async with database.write(shared_locks=locks) as db:  # A renewal changes sessions.
        return await transaction(db)


async def _identify(db: Db, attempt: Attempt, remit: Remit, verified: Verified) -> Named:
    assertion, options = verified.assertion, verified.config.options
    await attempt.claim(db, assertion)
    login_id = identity.read_login(assertion, options, attempt.findings)
    user = await provisioning.recognise(
        db, remit, login_id, assertion, options, attempt.findings, lock=True
    )
    if user and identity.denies_access(assertion, options):
        changes = await provisioning.revoke(attempt.rt, db, user, attempt.now)
        return Named(login_id, user, changes)
    return Named(login_id, user)


async def admit(
    db: Db, attempt: Attempt, remit: Remit, verified: Verified, named: Named
) -> Admitted:
    """The user, made or brought up to date, or a Refusal if they may not come in."""
    assertion, options, findings = verified.assertion, verified.config.options, attempt.findings
    person = identity.read_identity(assertion, options, findings, is_known=named.user is not None)
    began_at = attempt.began_at(assertion)
    if person.has_access:
        provisioning.check_not_outdated(named.user, began_at)
    user, changes = await provisioning.provision(
        attempt.rt, db, named.user, person, remit, options, findings, began_at
    )
    activity.note(db, user, attempt.kind, attempt.browser.caller.language, attempt.now)
    if link := next((each for each in changes if each.field == "login_id"), None):
        _record_link(db, attempt, user, link)
    return Admitted(user.login_id, user, changes)


def _record_link(db: Db, attempt: Attempt, user: User, link: Difference) -> None:
    events.record(
        attempt.rt,
        db,
        "user_linked",
        f"Linked the login {link.after} to the user {link.before}, by email",
        user=user,
        address=attempt.browser.caller.address,
        details=events.details_of_changes([link]),
    )


def open_session(db: Db, attempt: Attempt, verified: Verified, admitted: Admitted) -> Session:
    caller, browser_key = attempt.browser.caller, attempt.browser_key
    return sessions.open_with_saml(
        db, admitted.user, caller, verified.assertion, browser_key, attempt.now
    )
