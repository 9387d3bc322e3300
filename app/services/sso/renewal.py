"""Renewal: a sign-in that extends the session that the browser already has."""

from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from typing import Literal, Self

from sqlalchemy import select

from app.database.transaction import Db
from app.errors import SsoNotActive
from app.models import PendingRequest, Session, User
from app.saml.bindings import Outgoing
from app.saml.checks import Refusal
from app.saml.messages import Prompt
from app.saml.times import format_time
from app.services.base import tickets
from app.services.base.runtime import Runtime
from app.services.config.configuration import Config
from app.services.people import activity, admission
from app.services.people.admission import SignInEvent
from app.services.sessions import browsers, lifetimes, sessions
from app.services.sessions.authentication import Authentication
from app.services.sso import assertion_steps, authn_requests, replay
from app.services.sso.attempts import RENEWED, Attempt, Provisioned, RecordedRefusal, Subject
from app.services.sso.authn_requests import Browser, Retry
from app.terms import DEFAULT_CONNECTION
from app.urls import origin_of

Mode = Literal["iframe", "window"]
Status = Literal["renewed", "interaction_required", "user_changed", "signed_out", "not_extended"]


@dataclass(frozen=True, slots=True)
class RenewalResult:
    status: Status
    page_url: str
    """The page that asked, and the only one that is told."""
    token: str | None = None
    is_for_tool: bool = False
    """If so there is no page to tell, and `page_url` is where the tool's web view goes next."""
    code: str | None = None
    """For a site whose own token may be of an earlier session."""

    @classmethod
    def of(cls, request: PendingRequest, status: Status) -> Self:
        asked_for = RenewalRequest.of(request)
        return cls(status, asked_for.page_url, is_for_tool=asked_for.is_for_tool)


class NoTimeGained(Refusal):
    def __init__(self, end: datetime) -> None:
        super().__init__(
            "session",
            "a later end than before",
            format_time(end),
            "The IdP ends the session with its own, which only a new login there extends. To be "
            "asked less often, raise the session lifetime at the IdP.",
            code="not_extended",
        )


def mode_of(config: Config | None) -> Mode:
    is_disabled = config and config.options.saml_claims_renew_iframe_embedding_disabled
    return "window" if is_disabled else "iframe"


async def connection_of(db: Db, session: Session | None) -> str | None:
    if session is None:
        return None
    return await db.scalar(select(User.connection).where(User.id == session.user_id))


async def idp_origin(rt: Runtime, token: str | None) -> str | None:
    """What a page of ours must be allowed to frame, if it is to renew."""
    with suppress(SsoNotActive):
        async with rt.database.read() as db:
            slug = await connection_of(db, await sessions.find(db, token)) or DEFAULT_CONNECTION
            return origin_of((await authn_requests.live_config(rt, db, slug)).sso_url or "")
    return None


@dataclass(frozen=True, slots=True)
class RenewalRequest:
    """What a page asks for. It may narrow who is let in, and nothing else."""

    page_url: str
    mode: Mode | None = None
    user_id: int | None = None
    ask_again: bool = False
    is_for_tool: bool = False
    connection: str = DEFAULT_CONNECTION
    """Where to sign in if there is no session, whose user would decide that."""

    @classmethod
    def of(cls, request: PendingRequest) -> Self:
        asked = request.details
        # A request from before prompts were noted is taken for the usual, hidden kind.
        mode: Mode = "iframe" if asked.get("prompt", "never") == "never" else "window"
        ask_again, is_for_tool = asked.get("ask_again", False), asked.get("is_for_tool", False)
        return cls(asked["url"], mode, asked["user_id"], ask_again, is_for_tool, request.connection)


async def begin(
    rt: Runtime,
    browser: Browser,
    token: str | None,
    asked_for: RenewalRequest,
    retry: Retry | None = None,
) -> Outgoing | RenewalResult:
    async with rt.database.write(atomic=False) as db:
        session = await sessions.find_renewable(db, token, rt.clock())
        is_the_pages = session and asked_for.user_id in (None, session.user_id)
        slug = await connection_of(db, session if is_the_pages else None) or asked_for.connection
        config = await authn_requests.live_config(rt, db, slug)
        is_hidden = (asked_for.mode or mode_of(config)) == "iframe"
        details = {
            "url": asked_for.page_url,
            "user_id": asked_for.user_id,
            "ask_again": asked_for.ask_again,
            "is_for_tool": asked_for.is_for_tool,
        }
        asks = asked_for.ask_again
        if session and session.renew_at and is_the_pages:
            has_idled = lifetimes.has_idled(session.idle_expires_at, rt.clock())
            if has_idled and is_hidden:
                return RenewalResult("interaction_required", asked_for.page_url)
            # To bring back an idle session, the IdP is told to ask for credentials. A tool runs no
            # script of ours, so its renewal is all the activity that it has.
            asks = asks or (has_idled and not asked_for.is_for_tool)
            details["is_active"] = asks or asked_for.is_for_tool
            until = (session.expires_at if has_idled else session.absolute_end).isoformat()
            details |= {"session_id": session.id, "user_id": session.user_id, "until": until}
        elif is_hidden:
            # Someone who signed out is never signed in again behind their back.
            return RenewalResult("signed_out", asked_for.page_url)
        else:  # With nothing to renew, this is a sign-in.
            asks = asks or config.options.security.force_authn
            details["browser_key"] = session.browser_key if session else None
        prompt: Prompt = "never" if is_hidden else "always" if asks else "if_needed"
        return authn_requests.send(rt, db, config, browser, "renewal", details, prompt, retry)


async def finish(attempt: Attempt, request: PendingRequest) -> RenewalResult | RecordedRefusal:
    """The steps of `sign_in.finish`. It changes sessions, so has a transaction to itself."""
    rt, verified, subject = attempt.rt, await attempt.verify(), None
    locks = assertion_steps.shared_locks(attempt, verified)
    async with rt.database.write(shared_locks=locks) as db:
        try:
            policy = await attempt.policy(db)
            await replay.consume_assertion(db, attempt, verified.assertion)
            subject = await assertion_steps.identify(db, attempt, policy, verified)
            if request.details["user_id"] not in (None, subject.user and subject.user.id):
                return await _end_for_someone_else(db, attempt, request, subject)
            provisioned = await assertion_steps.provision(db, attempt, policy, verified, subject)
            authentication = assertion_steps.authentication(attempt, verified, provisioned)
            if "session_id" in request.details:
                return await _extend(db, attempt, request, provisioned, authentication)
            summary = "Signed in again, with no session left to renew"
            event = SignInEvent("renewal", *attempt.event_details(summary, provisioned))
            caller, browser_key = attempt.browser.caller, attempt.browser_key
            session = admission.admit(
                rt, db, policy.site, authentication, caller, browser_key, event
            )
        except Refusal as refusal:
            return attempt.record_refusal(db, refusal, subject)
        return _renewed(db, request, session, sessions.add_token(db, session, is_delegated=False))


def _renewed(
    db: Db, request: PendingRequest, session: Session, token: str | None = None
) -> RenewalResult:
    asked_for, code = RenewalRequest.of(request), None
    if asked_for.mode == "window" and not asked_for.is_for_tool:
        code = tickets.issue(db, "code", db.clock() + tickets.CODE_LIFETIME, session_id=session.id)
    return RenewalResult("renewed", asked_for.page_url, token, asked_for.is_for_tool, code)


async def _end_for_someone_else(
    db: Db, attempt: Attempt, request: PendingRequest, newcomer: Subject
) -> RenewalResult:
    """The newcomer gets no session here, or the page would save one person's work as another's."""
    asked, concerned = request.details, newcomer
    if "session_id" in asked:
        await sessions.end_these(db, await browsers.lock_by_id(db, asked["session_id"]))
        if not newcomer.changes and (owner := await db.get(User, asked["user_id"])):
            concerned = Subject(owner.login_id, owner)
    summary = f"The IdP answered for {newcomer.login_id}, not the page's user"
    attempt.record(db, summary, concerned, "user_changed")
    return RenewalResult.of(request, "user_changed")


async def _extend(
    db: Db,
    attempt: Attempt,
    request: PendingRequest,
    subject: Provisioned,
    authentication: Authentication,
) -> RenewalResult | RecordedRefusal:
    asked = request.details
    activity.note(db, subject.user, "renewal", attempt.browser.caller.language, attempt.now)
    related = await browsers.lock_by_id(db, asked["session_id"])
    if (renewing := next((s for s in related if s.id == asked["session_id"]), None)) is None:
        summary = "The session was ended while it was being renewed"
        attempt.record(db, summary, subject, "signed_out")
        return RenewalResult.of(request, "signed_out")
    is_active = asked.get("is_active", False)
    sessions.renew(related, renewing, attempt.site, authentication, is_active=is_active)
    # Against the end when we asked, since another tab may have been answered first.
    if "until" in asked and authentication.expires_at <= datetime.fromisoformat(asked["until"]):
        return attempt.record_refusal(db, NoTimeGained(authentication.expires_at), subject)
    attempt.record(db, RENEWED, subject)
    return _renewed(db, request, renewing)
