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
from app.services.sso import authn_requests, renewal, unasked, wishes
from app.services.sso.attempts import Attempt, Refused
from app.services.sso.authn_requests import Retry
from app.services.sso.renewal import NoTimeGained, RenewalResult
from app.services.sso.wishes import Wish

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
    renewal_wish: renewal.Wish | None = None
    """Set if a page is waiting to be told."""


WayOn = RenewalResult | TryAgain | FollowTile | Stop


async def way_on(attempt: Attempt, cause: Refusal | Refused, *, is_browser: bool) -> WayOn:
    refusal = cause.refusal if isinstance(cause, Refused) else cause
    request = attempt.request or attempt.closed_request
    renewing = request if request and request.purpose == "renewal" else None
    # These two are no faults, and get no event. Neither need be signed, as neither grants anything.
    if renewing and attempt.request and isinstance(refusal, IdpError) and refusal.wants_credentials:
        attempt.rt.metrics.count_sign_in("renewal", "interaction_required")
        return RenewalResult.of(renewing, "interaction_required")
    if is_browser and isinstance(refusal, unasked.NotAllowed):
        return _follow_tile(attempt)

    problem = (cause if isinstance(cause, Refused) else await _record(attempt, cause)).problem
    retry = _cure(attempt, refusal) if is_browser else None
    if renewing and retry and renewal.Wish.of(renewing).mode == "iframe":
        return RenewalResult.of(renewing, "interaction_required")
    if retry:
        is_tile = attempt.request_id is None and refusal.check.name not in _OVERTAKEN
        return _follow_tile(attempt) if is_tile else TryAgain(retry, unasked.destination(attempt))
    if renewing and isinstance(refusal, NoTimeGained):
        return RenewalResult.of(renewing, "not_extended")
    if renewing and not (wish := renewal.Wish.of(renewing)).is_for_tool:
        return Stop(problem, wish)
    if is_browser:
        problem.sign_in_query = await wishes.as_query(attempt.rt, _wish(attempt, request))
    return Stop(problem)


async def _record(attempt: Attempt, refusal: Refusal) -> Refused:
    async with attempt.rt.database.write() as db:
        return attempt.record_refusal(db, refusal)


def _follow_tile(attempt: Attempt) -> FollowTile:
    return FollowTile(unasked.destination(attempt) or attempt.rt.settings.landing_url)


def _wish(attempt: Attempt, request: PendingRequest | None) -> Wish:
    if request and request.purpose != "test" and attempt.browser.seems_to_have_asked(request):
        return replace(Wish.of(request), ask_again=False)
    return Wish(_follow_tile(attempt).url, connection=attempt.connection.slug)


def _cure(attempt: Attempt, refusal: Refusal) -> Retry | None:
    """The new request that would put things right, unless it has just been tried."""
    failed = [check for check in attempt.findings.checks if not check.passed]
    if attempt.config is None or attempt.kind == "test":
        return None
    if (request := attempt.request) is None:
        is_harmless = all(map(_is_of_no_account, failed))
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
    if not (isinstance(refusal, NoTimeGained) and renewal.Wish.of(request).is_for_tool):
        return False
    return datetime.fromisoformat(request.details["until"]) - attempt.now > MAX_RENEWAL_LEAD


def _is_of_no_account(check: Check) -> bool:
    """Whether a fault could be gone in an answer to an open request."""
    is_left_out = check.name in ("audience", "authn_statement") and check.found == "none"
    return is_left_out or check.name in _OVERTAKEN | _OF_ITS_AGE | _OF_HAVING_NO_REQUEST
