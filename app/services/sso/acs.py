"""The ACS: whether a response is for a sign-in or a renewal, and what follows a refusal."""

from app.saml.checks import Refusal
from app.services.sessions.sessions import Landing
from app.services.sso import authn_requests, next_steps, renewal, sign_in
from app.services.sso.attempts import Attempt, RecordedRefusal
from app.services.sso.next_steps import NextStep
from app.services.sso.renewal import RenewalResult


async def receive(attempt: Attempt, *, is_browser: bool) -> Landing | NextStep:
    try:
        outcome: Landing | RenewalResult | Refusal | RecordedRefusal = await _finish(attempt)
    except Refusal as refusal:
        outcome = refusal
    if isinstance(outcome, Refusal | RecordedRefusal):
        return await next_steps.next_step(attempt, outcome, is_browser=is_browser)
    return outcome


async def receive_nothing(attempt: Attempt) -> NextStep:
    """A browser has come by GET, as it does from its history or a restored tab."""
    refusal = Refusal(
        "binding",
        "a POST",
        "a GET",
        "The person reopened the ACS's address. If every sign-in ends here, set the IdP to answer "
        "by HTTP-POST, and see that no proxy redirects that POST.",
    )
    return await next_steps.next_step(attempt, refusal, is_browser=True)


async def _finish(attempt: Attempt) -> Landing | RenewalResult | RecordedRefusal:
    request = attempt.request
    if request and request.purpose == "renewal":
        return await renewal.finish(attempt, request)
    if request or attempt.request_id is None:
        return await sign_in.finish(attempt)
    await attempt.verify()  # A fault in the response itself tells an admin more.
    raise authn_requests.no_such_request()
