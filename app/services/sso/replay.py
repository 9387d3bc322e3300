"""Replay protection: a message, and the request that it answers, work once on any replica."""

from datetime import datetime

from sqlalchemy import bindparam, update

from app.database.batchable import BatchableDb
from app.database.prepared import Prepared, Row, Step, first_insertion
from app.database.transaction import Db
from app.models import PendingRequest, UsedMessage
from app.saml.checks import Findings, Refusal
from app.saml.logout import VerifiedLogoutRequest
from app.saml.trust import VerifiedAssertion
from app.services.sso import subjects
from app.services.sso.attempts import Attempt
from app.services.sso.authn_requests import no_such_request

_SET_ANSWERED = (
    update(PendingRequest)
    .where(PendingRequest.id == bindparam("key"))
    .values(answered_at=bindparam("now"))
)
_CLOSE = Prepared(
    _SET_ANSWERED.where(PendingRequest.answered_at.is_(None)).returning(PendingRequest.id)
)
_REOPEN = Prepared(_SET_ANSWERED)


async def consume_assertion(
    db: BatchableDb, attempt: Attempt, assertion: VerifiedAssertion
) -> None:
    """Refuses one that was used before, or that a logout has overtaken."""
    connection, request, findings = attempt.connection.slug, attempt.request, attempt.findings
    began_at = attempt.began_at(assertion)
    subject = subjects.key_of(connection, assertion)
    first_use, logout, was_open = await db.run_batched(
        _use(connection, assertion.issuer, assertion.id, assertion.remember_until),
        subjects.any_logout(subject, began_at) if subject else None,
        _CLOSE.given(key=request.id, now=db.clock()) if request else None,
    )
    _check_first_use(first_use, assertion.id, findings)
    if subject and logout and await subjects.is_logged_out(db, subject, assertion, began_at):
        if request and was_open:  # It has given no code, so the next try may have its state.
            db.defer(_REOPEN.given(key=request.id, now=None))
        advice = "The IdP signed this person out after this sign-in began. Sign in afresh."
        raise Refusal("logout", "no logout since the sign-in began", "a logout", advice)
    if request:
        if not was_open:
            raise no_such_request()
        findings.passed("request", "a request of ours that is still open")


async def consume_logout(
    db: Db, connection: str, issuer: str, request: VerifiedLogoutRequest, findings: Findings
) -> None:
    (first_use,) = await db.run_batched(
        _use(connection, issuer, request.id, request.remember_until)
    )
    _check_first_use(first_use, request.id, findings)


def _use(connection: str, issuer: str, message_id: str, remember_until: datetime) -> Step:
    digest = subjects.scoped(connection, issuer, message_id)
    return first_insertion(UsedMessage).given(digest=digest, expires_at=remember_until)


def _check_first_use(inserted: Row | None, message_id: str, findings: Findings) -> None:
    expected = "a message not seen before"
    if inserted is None:
        advice = "This message was already used: it was replayed, perhaps by reloading a page."
        raise Refusal("replay", expected, f"{message_id} again", advice)
    findings.passed("replay", expected, message_id)
