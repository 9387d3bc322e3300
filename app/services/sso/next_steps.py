"""The one place that decides what follows a refusal. Whatever it is, the response admits no one.

A browser carries on or starts afresh if the answer was merely stale, is asked for credentials if
only that can help, and otherwise stops at a page with a way on.
"""

from dataclasses import dataclass, replace
from datetime import datetime, timedelta

from app.errors import Problem
from app.models import PendingRequest
from app.saml.checks import Check, Refusal
from app.saml.envelope import IdpError
from app.saml.rules import IdpSessionOver
from app.services.sessions.sessions import MAX_RENEWAL_LEAD
from app.services.sso import authn_requests, idp_initiated, renewal, sign_in_requests
from app.services.sso.attempts import Attempt, RecordedRefusal
from app.services.sso.authn_requests import Retry
from app.services.sso.renewal import NoTimeGained, RenewalResult
from app.services.sso.sign_in_requests import SignInRequest

PROMPTLY = timedelta(seconds=60)
"""What comes round again within this is a loop. What takes longer had a person in it."""

_OVERTAKEN = {"binding", "request", "replay", "logout"}
_OF_ITS_AGE = {"bearer", "validity", "session"}
_OF_HAVING_NO_REQUEST = {"in_response_to", "status"}


@dataclass(frozen=True, slots=True)
class TryAgain:
    """The next step is a GET of ours, since only that brings the session's cookie."""

    retry: Retry
    url: str | None
    """The page that the RelayState names, if it is no request's ID."""


@dataclass(frozen=True, slots=True)
class FollowTile:
    url: str


@dataclass(frozen=True, slots=True)
class Stop:
    problem: Problem
    renewal_request: renewal.RenewalRequest | None = None
    """Set if a page is waiting to be told."""


NextStep = RenewalResult | TryAgain | FollowTile | Stop


async def next_step(
    attempt: Attempt, cause: Refusal | RecordedRefusal, *, is_browser: bool
) -> NextStep:
    refusal = cause.refusal if isinstance(cause, RecordedRefusal) else cause
    request = attempt.request or attempt.closed_request
    renewing = request if request and request.purpose == "renewal" else None
    # These two are no faults, and get no event. Neither need be signed, as neither grants anything.
    if renewing and attempt.request and isinstance(refusal, IdpError) and refusal.wants_credentials:
        attempt.rt.metrics.count_sign_in("renewal", "interaction_required")
        return RenewalResult.of(renewing, "interaction_required")
    if is_browser and isinstance(refusal, idp_initiated.NotAllowed):
        return _follow_tile(attempt)

    problem = (
        cause if isinstance(cause, RecordedRefusal) else await _record(attempt, cause)
    ).problem
    retry = _retry_for(attempt, refusal) if is_browser else None
    if renewing and retry and renewal.RenewalRequest.of(renewing).mode == "iframe":
        return RenewalResult.of(renewing, "interaction_required")
    if retry:
        is_tile = attempt.request_id is None and refusal.check.name not in _OVERTAKEN
        return (
            _follow_tile(attempt)
            if is_tile
            else TryAgain(retry, idp_initiated.destination(attempt))
        )
    if renewing and isinstance(refusal, NoTimeGained):
        return RenewalResult.of(renewing, "not_extended")
    if renewing and not (asked_for := renewal.RenewalRequest.of(renewing)).is_for_tool:
        return Stop(problem, asked_for)
    if is_browser:
        problem.sign_in_query = await sign_in_requests.as_query(
            attempt.rt, _sign_in_request(attempt, request)
        )
    return Stop(problem)


async def _record(attempt: Attempt, refusal: Refusal) -> RecordedRefusal:
    async with attempt.rt.database.write() as db:
        return attempt.record_refusal(db, refusal)


def _follow_tile(attempt: Attempt) -> FollowTile:
    return FollowTile(idp_initiated.destination(attempt) or attempt.rt.settings.landing_url)


def _sign_in_request(attempt: Attempt, request: PendingRequest | None) -> SignInRequest:
    if request and request.purpose != "test" and attempt.browser.seems_to_have_asked(request):
        return replace(SignInRequest.of(request), ask_again=False)
    return SignInRequest(_follow_tile(attempt).url, connection=attempt.connection.slug)


def _retry_for(attempt: Attempt, refusal: Refusal) -> Retry | None:
    """The new request that would put things right, unless it has just been tried."""
    failed = [check for check in attempt.findings.checks if not check.passed]
    if attempt.config is None or attempt.kind == "test":
        return None
    if (request := attempt.request) is None:
        is_harmless = all(map(_is_transient, failed))
        return (
            Retry(attempt.closed_request.id if attempt.closed_request else "")
            if is_harmless
            else None
        )

    if isinstance(refusal, IdpSessionOver | NoTimeGained) and len(failed) == 1:
        has_asked = request.details.get("prompt") == "always"
        return (
            None
            if has_asked or _tool_can_wait(attempt, request, refusal)
            else Retry(request.id, ask_again=True)
        )
    is_prompt = attempt.now - authn_requests.sent_at(request) < PROMPTLY
    if is_prompt and request.retry_key:
        return None
    names = {check.name for check in failed}
    is_harmless = (
        names <= _OVERTAKEN
        or (names <= _OF_ITS_AGE and not is_prompt)  # Held up on its way, as by a laptop's lid.
        or (names == {"browser"} and bool(attempt.browser.secrets))  # Another tab took the cookie.
        or (isinstance(refusal, IdpError) and refusal.wants_a_new_request)
    )
    return Retry(request.id) if is_harmless else None


def _tool_can_wait(attempt: Attempt, request: PendingRequest, refusal: Refusal) -> bool:
    """A tool renews whenever it starts, which is no reason to ask for a password."""
    if not (isinstance(refusal, NoTimeGained) and renewal.RenewalRequest.of(request).is_for_tool):
        return False
    return datetime.fromisoformat(request.details["until"]) - attempt.now > MAX_RENEWAL_LEAD


def _is_transient(check: Check) -> bool:
    """Whether a fault could be gone in an answer to an open request."""
    is_left_out = check.name in ("audience", "authn_statement") and check.found == "none"
    return is_left_out or check.name in _OVERTAKEN | _OF_ITS_AGE | _OF_HAVING_NO_REQUEST
