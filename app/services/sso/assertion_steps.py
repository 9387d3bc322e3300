"""The steps from a verified assertion to an `Authentication`, for a sign-in and for a renewal."""

from datetime import timedelta

from app.database.batchable import BatchableDb
from app.schemas.common import Difference
from app.services.base import audit
from app.services.base.connection_policy import STUDIOS_RULES, ConnectionPolicy
from app.services.people.provisioning import identity, jit
from app.services.sessions.authentication import Authentication, Strength
from app.services.sso import authn_requests, subjects
from app.services.sso.attempts import Attempt, Provisioned, Subject, Verified
from app.terms import DEFAULT_CONNECTION
from app.text import clip, one_line


def shared_locks(attempt: Attempt, verified: Verified) -> list[str]:
    """Held from the start, so that neither a logout nor a change of rules can miss the session."""
    slug = attempt.connection.slug
    locks = (
        subjects.key_of(slug, verified.assertion),
        slug == DEFAULT_CONNECTION and STUDIOS_RULES,
    )
    return [each for each in locks if each]


async def identify(
    db: BatchableDb, attempt: Attempt, policy: ConnectionPolicy, verified: Verified
) -> Subject:
    """Find and lock the user whom it names. If it denies them access, they are revoked."""
    assertion, options, findings = verified.assertion, verified.config.options, attempt.findings
    login_id = identity.read_login(assertion, options, findings)
    user = await jit.recognise(db, policy, login_id, assertion, options, findings, lock=True)
    if user and identity.denies_access(assertion, options):
        return Subject(login_id, user, await jit.revoke(attempt.rt, db, user, attempt.now))
    return Subject(login_id, user)


async def provision(
    db: BatchableDb,
    attempt: Attempt,
    policy: ConnectionPolicy,
    verified: Verified,
    subject: Subject,
) -> Provisioned:
    """The user, created or updated just in time, or a Refusal if the IdP's word is not enough."""
    assertion, options, findings = verified.assertion, verified.config.options, attempt.findings
    person = identity.read_identity(assertion, options, findings, is_known=subject.user is not None)
    began_at = attempt.began_at(assertion)
    if person.has_access:
        jit.check_not_outdated(subject.user, began_at)
    user, changes = await jit.provision(
        attempt.rt, db, subject.user, person, policy, options, findings, began_at
    )
    provisioned = Provisioned(user.login_id, user, changes)
    if link := next((each for each in changes if each.field == "login_id"), None):
        _record_link(db, attempt, provisioned, link)
    return provisioned


def _record_link(db: BatchableDb, attempt: Attempt, linked: Provisioned, link: Difference) -> None:
    audit.record(
        attempt.rt,
        db,
        "user_linked",
        f"Linked the login {link.after} to the user {link.before}, by email",
        user=linked.user,
        address=attempt.browser.caller.address,
        details=audit.details_of_changes([link]),
    )


def authentication(attempt: Attempt, verified: Verified, subject: Provisioned) -> Authentication:
    slug = attempt.connection.slug
    return Authentication(
        subject.user,
        slug,
        "saml",
        _strength(attempt, verified),
        at=attempt.now,
        expires_at=verified.assertion.session_expires_at,
        is_renewable=True,
        idp_session=subjects.idp_session_of(slug, verified.assertion),
        has_firm_end=verified.assertion.states_session_end,
        asserted_email_key=identity.email_key(verified.assertion, verified.config.options),
    )


def _strength(attempt: Attempt, verified: Verified) -> Strength:
    assertion, request, is_stale = verified.assertion, attempt.request, False
    instant = assertion.authn_instant and min(assertion.authn_instant, attempt.now)
    if request and request.details.get("prompt") == "always":
        # The further second is for an IdP that rounds down.
        skew = timedelta(seconds=verified.config.options.security.clock_skew_seconds + 1)
        if is_stale := instant is None or instant < authn_requests.sent_at(request) - skew:
            attempt.findings.warn(
                "The IdP was told to ask for credentials (ForceAuthn), but its AuthnInstant is "
                "from before that. This does not count as a recent sign-in."
            )
    context = assertion.authn_context and clip(one_line(assertion.authn_context))
    methods = [clip(one_line(each)) for each in assertion.authn_methods[:10]]
    return Strength(instant, context, methods, is_stale)
