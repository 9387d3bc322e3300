"""The one way in. Whatever proved who someone is, this step alone gives them a session."""

from dataclasses import dataclass, field
from datetime import datetime

from app.database.batchable import BatchableDb
from app.models import Session, Site, User
from app.saml.checks import Refusal
from app.services.base import audit
from app.services.base.callers import Caller
from app.services.base.runtime import Runtime
from app.services.people import activity
from app.services.people.activity import SignInKind
from app.services.sessions import sessions
from app.services.sessions.authentication import Authentication, Strength
from app.terms import Json
from app.text import describe_moment
from app.translation import N_


@dataclass(frozen=True, slots=True)
class SignInEvent:
    kind: SignInKind
    summary: str
    details: Json = field(default_factory=dict)


def check_end(end: datetime | None, now: datetime) -> None:
    """By the clock, so that it holds even before the stored decision says `expired`."""
    if end and end <= now:
        raise Refusal(
            "end_date",
            "access that has not ended",
            f"ended at {describe_moment(end)}",
            "To admit them, change the end date of the user or of their connection.",
            code="access_denied",
            public_detail=N_("Your access to this site ended at {end}.", end=describe_moment(end)),
        )


def check_access(user: User, now: datetime) -> None:
    check_end(user.access_ends_at, now)
    if reason := user.access_reason:
        advice = "The user's page in the console says why they have no access."
        raise Refusal("user", "a user who may sign in", reason, advice, code="access_denied")


def admit(
    rt: Runtime,
    db: BatchableDb,
    site: Site,
    authentication: Authentication,
    caller: Caller,
    browser_key: str | None,
    event: SignInEvent,
) -> Session:
    """Check access, open the session and record it. The caller has locked the user."""
    user = authentication.user
    check_access(user, authentication.at)

    session = sessions.open_session(db, site, authentication, caller, browser_key)

    activity.note(db, user, event.kind, caller.language, authentication.at)
    audit.record(
        rt,
        db,
        event.kind,
        event.summary,
        user=user,
        address=caller.address,
        details=event.details | details_of(authentication.strength),
        connection=authentication.connection,
    )
    metric_kind = event.kind.removesuffix("_sign_in")
    db.once_committed(lambda: rt.metrics.count_sign_in(metric_kind, "success"))
    return session


def details_of(strength: Strength) -> Json:
    auth_time = strength.auth_time and strength.auth_time.isoformat()
    return {"auth_time": auth_time, "acr": strength.acr, "amr": list(strength.amr)}
