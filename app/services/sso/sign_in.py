"""Signing in through the IdP."""

from app.database.group_commit import GroupCommit
from app.database.transaction import Db
from app.models import PendingRequest
from app.saml.bindings import Outgoing
from app.saml.messages import Prompt
from app.services.base.connection_policy import ConnectionPolicy
from app.services.base.runtime import Runtime
from app.services.sessions import sessions
from app.services.sessions.sessions import Landing
from app.services.sso import admission, authn_requests
from app.services.sso.attempts import Attempt, RecordedRefusal, Subject, Verified
from app.services.sso.authn_requests import Browser, Retry
from app.services.sso.sign_in_requests import SignInRequest

_BEGINNING = GroupCommit("single_write")


async def begin(
    rt: Runtime,
    browser: Browser,
    asked_for: SignInRequest,
    token: str | None,
    retry: Retry | None = None,
) -> Outgoing:
    async def ask(db: Db) -> Outgoing:
        config = await authn_requests.live_config(rt, db, asked_for.connection)
        # Noted now, as the session's cookie will not come with the IdP's cross-site POST.
        browser_key = await sessions.earlier_browser_key(db, token)
        details = vars(asked_for) | {"browser_key": browser_key}
        prompt: Prompt = "always" if asked_for.ask_again else "if_needed"
        return authn_requests.send(rt, db, config, browser, "sign_in", details, prompt, retry)

    return await _BEGINNING.run(rt.database, ask)


async def finish(attempt: Attempt, request: PendingRequest) -> Landing | RecordedRefusal:
    verified = await attempt.verify_answer(request)
    return await land(attempt, verified, request.details["url"], request.details.get("state"))


async def land(
    attempt: Attempt, verified: Verified, url: str, state: str | None = None
) -> Landing | RecordedRefusal:
    async def sign_in(db: Db, policy: ConnectionPolicy, named: Subject) -> Landing:
        admitted = await admission.admit(db, attempt, policy, verified, named)
        session = admission.open_session(db, attempt, verified, admitted)
        attempt.record(db, "Signed in" if named.user else "Signed in as a new user", admitted)
        return sessions.land(db, session, url, state, attempt.now)

    return await admission.use_up(attempt, verified, sign_in)
