"""The one way in. Whatever proved who someone is, this step alone gives them a session."""

from dataclasses import dataclass, field

from app.database.batchable import BatchableDb
from app.models import Session
from app.saml.checks import Refusal
from app.services.base import audit
from app.services.base.callers import Caller
from app.services.base.runtime import Runtime
from app.services.people import activity
from app.services.people.activity import SignInKind
from app.services.sessions import sessions
from app.services.sessions.authentication import Authentication
from app.terms import Json


@dataclass(frozen=True, slots=True)
class SignInEvent:
    kind: SignInKind
    summary: str
    details: Json = field(default_factory=dict)


def admit(
    rt: Runtime,
    db: BatchableDb,
    authentication: Authentication,
    caller: Caller,
    browser_key: str | None,
    event: SignInEvent,
) -> Session:
    """Check access, open the session and record it. The caller has locked the user."""
    user = authentication.user
    if reason := user.access_reason:
        advice = "The user's page in the console says why they have no access."
        raise Refusal("user", "a user who may sign in", reason, advice, code="access_denied")

    session = sessions.open_session(db, authentication, caller, browser_key)

    activity.note(db, user, event.kind, caller.language, authentication.at)
    audit.record(
        rt,
        db,
        event.kind,
        event.summary,
        user=user,
        address=caller.address,
        details=event.details,
        connection=authentication.connection,
    )
    metric_kind = "password" if event.kind == "password_sign_in" else event.kind
    db.once_committed(lambda: rt.metrics.count_sign_in(metric_kind, "success"))
    return session
