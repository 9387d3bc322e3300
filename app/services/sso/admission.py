"""The steps that every verified response goes through, whatever it was asked for."""

from collections.abc import Awaitable, Callable
from typing import TypeVar

from app.database.group_commit import GroupCommit
from app.database.transaction import Db
from app.models import Session, User
from app.saml.checks import Refusal
from app.schemas.common import Difference
from app.services.base import audit
from app.services.base.connection_policy import STUDIOS_RULES, ConnectionPolicy
from app.services.people import activity
from app.services.people.provisioning import identity, jit
from app.services.sessions import sessions, subjects
from app.services.sso.attempts import Admitted, Attempt, RecordedRefusal, Subject, Verified
from app.terms import DEFAULT_CONNECTION

T = TypeVar("T")

_SIGNING_IN = GroupCommit("transaction")


async def use_up(
    attempt: Attempt,
    verified: Verified,
    then: Callable[[Db, ConnectionPolicy, Subject], Awaitable[T]],
) -> T | RecordedRefusal:
    """The transaction that uses a response up, and `then` goes on with its user locked."""
    subject = subjects.key_of(attempt.connection.slug, verified.assertion)
    forget_last_try = attempt.findings.checkpoint()

    async def transaction(db: Db) -> T | RecordedRefusal:
        forget_last_try()
        named = None
        try:
            policy = await attempt.policy(db)
            named = await _identify(db, attempt, policy, verified)
            return await then(db, policy, named)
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


async def _identify(
    db: Db, attempt: Attempt, policy: ConnectionPolicy, verified: Verified
) -> Subject:
    assertion, options = verified.assertion, verified.config.options
    await attempt.claim(db, assertion)
    login_id = identity.read_login(assertion, options, attempt.findings)
    user = await jit.recognise(
        db, policy, login_id, assertion, options, attempt.findings, lock=True
    )
    if user and identity.denies_access(assertion, options):
        changes = await jit.revoke(attempt.rt, db, user, attempt.now)
        return Subject(login_id, user, changes)
    return Subject(login_id, user)


async def admit(
    db: Db, attempt: Attempt, policy: ConnectionPolicy, verified: Verified, named: Subject
) -> Admitted:
    """The user, made or brought up to date, or a Refusal if they may not come in."""
    assertion, options, findings = verified.assertion, verified.config.options, attempt.findings
    person = identity.read_identity(assertion, options, findings, is_known=named.user is not None)
    began_at = attempt.began_at(assertion)
    if person.has_access:
        jit.check_not_outdated(named.user, began_at)
    user, changes = await jit.provision(
        attempt.rt, db, named.user, person, policy, options, findings, began_at
    )
    activity.note(db, user, attempt.kind, attempt.browser.caller.language, attempt.now)
    if link := next((each for each in changes if each.field == "login_id"), None):
        _record_link(db, attempt, user, link)
    return Admitted(user.login_id, user, changes)


def _record_link(db: Db, attempt: Attempt, user: User, link: Difference) -> None:
    audit.record(
        attempt.rt,
        db,
        "user_linked",
        f"Linked the login {link.after} to the user {link.before}, by email",
        user=user,
        address=attempt.browser.caller.address,
        details=audit.details_of_changes([link]),
    )


def open_session(db: Db, attempt: Attempt, verified: Verified, admitted: Admitted) -> Session:
    caller, browser_key = attempt.browser.caller, attempt.browser_key
    return sessions.open_with_saml(
        db, admitted.user, caller, verified.assertion, browser_key, attempt.now
    )
