"""What the IdP sends to our logout URL: its own request, or its answer to ours."""

from collections.abc import Callable
from dataclasses import dataclass, field

from sqlalchemy import delete

from app.database.transaction import Db
from app.errors import InvalidLogout
from app.models import PendingRequest, User
from app.saml import bindings, logout, messages
from app.saml.bindings import Incoming, Outgoing
from app.saml.checks import Findings, Refusal
from app.saml.logout import RefusedLogout
from app.saml.trust import Trust
from app.services.base import audit
from app.services.base.connection_policy import load_connection
from app.services.base.offload import work_on_message
from app.services.base.runtime import Runtime
from app.services.config.configuration import Config
from app.services.sessions import sessions
from app.services.sso import authn_requests, replay, subjects
from app.services.sso.sign_out import SignOutResult, is_open_logout
from app.terms import Json

_NO_SESSION = (
    "The LogoutRequest matched no session. That is harmless if the person's session was already "
    "over. Otherwise, have the IdP send the same NameID, Format and SessionIndex as at sign-in."
)


@dataclass(frozen=True, slots=True)
class _Visit:
    rt: Runtime
    connection: str
    address: str | None
    is_browser: bool
    findings: Findings = field(default_factory=Findings)

    def record(
        self, db: Db, summary: str, *, code: str | None = None, user: User | None = None
    ) -> str:
        return audit.record(
            self.rt,
            db,
            "logout",
            summary,
            code=code,
            user=user,
            address=self.address,
            connection=self.connection,
            verified=self.findings.verified,
            details=audit.details_of(self.findings),
        )

    async def record_refusal(self, refusal: Refusal) -> str:
        self.findings.failed(refusal)
        async with self.rt.database.write() as db:
            return self.record(db, refusal.summary, code=InvalidLogout.code)


async def receive(
    rt: Runtime,
    slug: str,
    size: int,
    unwrap: Callable[[], Incoming],
    address: str | None,
    *,
    is_browser: bool,
) -> Outgoing | SignOutResult:
    """Handle what the IdP sent to our logout URL. No cookie plays a part.

    After a refusal, a browser is sent on where that is safe. Any other caller gets the error.
    """
    visit = _Visit(rt, slug, address, is_browser)
    try:
        async with rt.database.read() as db:
            connection = await load_connection(db, slug)
            if (config := await rt.configs.active(db, connection)) is None:
                advice = "No configuration was ever activated, so no IdP is trusted."
                raise Refusal("sso_active", "an active configuration", "none", advice)
            trust = await rt.configs.trust(db, connection, config, rt.clock())
        incoming = await work_on_message(size, unwrap)
        if incoming.kind == "SAMLResponse":
            return await _on_response(visit, incoming, trust)
        return await _on_request(visit, incoming, config, trust)
    except Refusal as refusal:
        reference = await visit.record_refusal(refusal)
        raise InvalidLogout(refusal.public_detail, reference=reference) from None


async def _on_request(
    visit: _Visit, incoming: Incoming, config: Config, trust: Trust
) -> Outgoing | SignOutResult:
    idp = config.options.identity_provider
    url, why_not = idp.slo_response_url or idp.slo_target_url, None
    request_id: str | None
    try:
        request_id, reference = await _obey(visit, incoming, trust)
    except RefusedLogout as refusal:
        if not (visit.is_browser and url):
            raise
        # The IdP may have other sites to sign out of, and goes on only when it has an answer.
        request_id, reference = refusal.request_id, await visit.record_refusal(refusal)
        why_not = f"The request was refused. Event {reference} has the reason."
    if url is None:
        return SignOutResult(reference)
    return bindings.send(
        "SAMLResponse",
        messages.logout_response(request_id, config.entity_id, url, visit.rt.clock(), why_not),
        url,
        idp.slo_binding or incoming.binding,
        incoming.relay_state,
        config.key if config.options.security.logout_responses_signed else None,
        incoming.escaped_relay_state,
    )


async def _obey(visit: _Visit, incoming: Incoming, trust: Trust) -> tuple[str, str]:
    """End the sessions that a request names. Returns its ID, and the event's reference."""
    now, findings = visit.rt.clock(), visit.findings
    request = await work_on_message(
        len(incoming.document), lambda: logout.verify_logout_request(incoming, trust, now, findings)
    )
    async with visit.rt.database.write() as db:
        try:
            await replay.consume_logout(db, visit.connection, trust.issuer, request, findings)
        except Refusal as refusal:
            raise RefusedLogout(refusal, request.id) from None
        named = await subjects.log_out(db, visit.connection, trust.issuer, request, now)
        await sessions.end_these(db, named)
        if not named:
            findings.warn(_NO_SESSION)
        user = await db.get_one(User, named[0].user_id) if named else None
        summary = f"The IdP signed out {len(named)} session{'' if len(named) == 1 else 's'}"
        return request.id, visit.record(db, summary, user=user)


async def _on_response(visit: _Visit, incoming: Incoming, trust: Trust) -> SignOutResult:
    rt = visit.rt
    try:
        answer = await work_on_message(
            len(incoming.document),
            lambda: logout.read_logout_response(incoming, trust, rt.clock(), visit.findings),
        )
    except RefusedLogout as refusal:
        # Whatever is wrong with the answer, our session ended before we asked.
        if not (visit.is_browser and await _close_request(visit, refusal.request_id)):
            raise
        return SignOutResult(await visit.record_refusal(refusal), is_everywhere=False)
    if (asked := await _close_request(visit, answer.request_id)) is None:
        raise authn_requests.no_such_request()
    if answer.is_complete:
        return SignOutResult(asked["reference"], asked["url"])
    async with rt.database.write() as db:
        reference = visit.record(db, "The IdP did not complete the sign-out", code="idp_error")
    return SignOutResult(reference, is_everywhere=False)


async def _close_request(visit: _Visit, request_id: str | None) -> Json | None:
    """Use up our own LogoutRequest, and return its details if it was still open."""
    is_ours = PendingRequest.connection == visit.connection
    async with visit.rt.database.write() as db:
        asked = delete(PendingRequest).where(is_ours, *is_open_logout(visit.rt, request_id))
        return await db.scalar(asked.returning(PendingRequest.details))
