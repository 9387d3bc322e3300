"""Signing in through the IdP."""

from app.database.batchable import BatchableDb
from app.database.group_commit import GroupCommit
from app.saml.bindings import Outgoing
from app.saml.checks import Refusal
from app.saml.messages import Prompt
from app.services.base.runtime import Runtime
from app.services.people import admission
from app.services.people.admission import SignInEvent
from app.services.people.provisioning import identity
from app.services.sessions import sessions
from app.services.sessions.sessions import Landing
from app.services.sso import assertion_steps, authn_requests, idp_initiated, replay
from app.services.sso.attempts import Attempt, RecordedRefusal
from app.services.sso.authn_requests import Browser, Retry
from app.services.sso.sign_in_requests import SignInRequest

_BEGINNING = GroupCommit("single_write")
_FINISHING = GroupCommit("transaction")


async def begin(
    rt: Runtime,
    browser: Browser,
    asked_for: SignInRequest,
    token: str | None,
    retry: Retry | None = None,
) -> Outgoing:
    async def ask(db: BatchableDb) -> Outgoing:
        config = await authn_requests.live_config(rt, db, asked_for.connection)
        # Noted now, as the session's cookie will not come with the IdP's cross-site POST.
        earlier = await sessions.earlier(db, token)
        details = vars(asked_for) | {"browser_key": earlier.browser_key}
        # Or whoever finds an idle browser would be let back in by the IdP's own session.
        prompt: Prompt = "always" if asked_for.ask_again or earlier.has_idled else "if_needed"
        return authn_requests.send(rt, db, config, browser, "sign_in", details, prompt, retry)

    return await _BEGINNING.run(rt.database, ask)


async def finish(attempt: Attempt) -> Landing | RecordedRefusal:
    """From a response at the ACS to a session, whether we asked for it or the IdP began."""
    # 1. Verify.
    verified = await attempt.verify()
    if request := attempt.request:
        url, state = request.details["url"], request.details.get("state")
    else:
        url, state = idp_initiated.require_allowed(attempt, verified), None
    rt, forget_last_try = attempt.rt, attempt.findings.checkpoint()

    async def transaction(db: BatchableDb) -> Landing | RecordedRefusal:
        forget_last_try()  # A group commit may run this more than once.
        subject = None
        try:
            policy = await attempt.policy(db)
            # 2. Use it up, so that it cannot be replayed.
            await replay.consume_assertion(db, attempt, verified.assertion)
            # 3. Provision: find the user, and create or update them from what it states.
            subject = await assertion_steps.identify(db, attempt, policy, verified)
            provisioned = await assertion_steps.provision(db, attempt, policy, verified, subject)
            authentication = assertion_steps.authentication(attempt, verified, provisioned)
            # 4. Decide, open the session and record it, as for any other way in.
            summary = "Signed in" if subject.user else "Signed in as a new user"
            event = SignInEvent("sign_in", *attempt.event_details(summary, provisioned))
            caller, browser_key = attempt.browser.caller, attempt.browser_key
            session = admission.admit(
                rt, db, policy.site, authentication, caller, browser_key, event
            )
        except Refusal as refusal:
            # Committed all the same: the response is used up, and a revocation must hold.
            return attempt.record_refusal(db, refusal, subject)
        return sessions.land(db, session, url, state, attempt.now)

    return await _FINISHING.run(
        rt.database,
        transaction,
        about=identity.login_key(verified.assertion, verified.config.options),
        shared_locks=assertion_steps.shared_locks(attempt, verified),
    )
