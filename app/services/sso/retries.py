"""The step after a harmless answer: on to the page, or one fresh request, and never in circles."""

from dataclasses import dataclass, replace
from datetime import timedelta

from sqlalchemy import ColumnElement, func, select

from app import tokens
from app.errors import InvalidResponse
from app.models import PendingRequest
from app.saml.bindings import Outgoing
from app.saml.checks import Findings, Refusal
from app.services.base import audit
from app.services.base.runtime import Runtime
from app.services.sessions import session_check
from app.services.sso import authn_requests, renewal, sign_in, sign_in_requests
from app.services.sso.authn_requests import Browser, Retry
from app.services.sso.next_steps import PROMPTLY
from app.services.sso.renewal import RenewalResult
from app.services.sso.sign_in_requests import SignInRequest

_TOO_MANY_UNANSWERED = 5
_A_FEW_TURNS = timedelta(seconds=10)


@dataclass(frozen=True, slots=True)
class CarryOn:
    url: str


async def try_again(
    rt: Runtime, browser: Browser, token: str | None, retry: Retry, otherwise: SignInRequest
) -> Outgoing | CarryOn | RenewalResult:
    async with rt.database.read() as db:
        *_, earlier = await authn_requests.find(db, otherwise.connection, retry.of)
    # A request's ID passes through the IdP, so it alone does not show its page or its state.
    if not (earlier and earlier.purpose != "test" and browser.seems_to_have_asked(earlier)):
        earlier, retry = None, replace(retry, of="")
    asked_for = _still_asked_for(rt, earlier) if earlier else otherwise
    if earlier and earlier.purpose == "renewal":
        await _require_progress(rt, browser, retry, otherwise)
        return await renewal.begin(rt, browser, token, renewal.RenewalRequest.of(earlier), retry)

    # A site that sent a state is waiting for a code, which only a sign-in gives.
    is_content = (
        asked_for.state is None
        and not asked_for.ask_again
        and await session_check.current(rt, token)
    )
    if is_content and (
        earlier or await _unanswered(rt, PROMPTLY, _from(browser)) < _TOO_MANY_UNANSWERED
    ):
        return CarryOn(asked_for.url)
    return await start_afresh(rt, browser, token, retry, asked_for)


async def start_afresh(
    rt: Runtime, browser: Browser, token: str | None, retry: Retry, asked_for: SignInRequest
) -> Outgoing:
    await _require_progress(rt, browser, retry, asked_for)
    return await sign_in.begin(rt, browser, asked_for, token, retry)


def _still_asked_for(rt: Runtime, earlier: PendingRequest) -> SignInRequest:
    asked_for = SignInRequest.of(earlier)
    if earlier.answered_at is None:
        return asked_for
    # The site has used that state up, and its callback would refuse a second code.
    return SignInRequest(
        asked_for.url if asked_for.state is None else rt.settings.landing_url,
        connection=asked_for.connection,
    )


async def _unanswered(rt: Runtime, within: timedelta, *which: ColumnElement[bool]) -> int:
    is_recent = PendingRequest.expires_at > rt.clock() + authn_requests.LIFETIME - within
    recent = select(func.count()).where(is_recent, PendingRequest.answered_at.is_(None), *which)
    async with rt.database.read() as db:
        return (await db.scalars(recent)).one()


def _from(browser: Browser) -> ColumnElement[bool]:
    return PendingRequest.browser_digest.in_(map(tokens.digest, browser.secrets))


async def _is_redirect_loop(rt: Runtime, browser: Browser, retry: Retry) -> bool:
    is_alike = PendingRequest.retry_key == retry.key(browser)
    if retry.of:
        return await _unanswered(rt, PROMPTLY, is_alike) > 0
    # Colleagues may look alike, but do not come as quickly as a loop does.
    return (
        await _unanswered(rt, PROMPTLY, is_alike, _from(browser)) > 0
        or await _unanswered(rt, _A_FEW_TURNS, is_alike) >= _TOO_MANY_UNANSWERED
    )


async def _require_progress(
    rt: Runtime, browser: Browser, retry: Retry, asked_for: SignInRequest
) -> None:
    if not browser.secrets:  # The ACS has just set one, and no sign-in can work without it.
        refusal = authn_requests.cookie_not_back(rt, "no cookie")
    elif await _is_redirect_loop(rt, browser, retry):
        refusal = Refusal(
            "in_response_to",
            "an answer to the request that we had just sent",
            "none",
            "We asked the IdP afresh, and again nothing came back that names our request. Set "
            "`sso_url` to its SP-initiated SAML 2.0 endpoint, not to a link that starts sign-in "
            "from its side. The event before this one has what did come.",
        )
    else:
        return
    async with rt.database.write() as db:
        reference = audit.record(
            rt,
            db,
            "sign_in",
            f"Failed the {refusal.check.name} check on starting afresh",
            code=InvalidResponse.code,
            address=browser.caller.address,
            verified=False,
            connection=asked_for.connection,
            details=audit.details_of(Findings([refusal.check])),
        )
    problem = InvalidResponse(reference=reference)
    problem.sign_in_query = await sign_in_requests.as_query(rt, asked_for)
    raise problem
