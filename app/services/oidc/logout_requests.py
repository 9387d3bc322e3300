"""An application asks us to sign its person out (OpenID Connect RP-Initiated Logout)."""

from dataclasses import dataclass

from app.models import Session, User
from app.oidc import redirects
from app.oidc.errors import OAuthError
from app.oidc.parameters import Parameters
from app.services.base import audit
from app.services.base.runtime import Runtime
from app.services.oidc import clients, signing_keys
from app.services.sessions import browsers, sessions
from app.urls import with_query


@dataclass(frozen=True, slots=True)
class LogoutRequest:
    needs_confirming: bool
    """Unless the hint is of this browser's session, any page could have sent the person here."""
    destination: str | None = None
    reference: str | None = None
    """Of the event, if the request was faulty. The person can still sign out."""
    hinted_session_id: str | None = None


async def read(
    rt: Runtime, given: Parameters, cookie: str | None, address: str | None
) -> LogoutRequest:
    application, claims, destination = None, None, None
    try:
        client_id = given.get("client_id")
        if hint := given.get("id_token_hint"):
            claims = await signing_keys.read_hint(rt, hint, client_id)
            client_id = claims["aud"]
        if uri := given.get("post_logout_redirect_uri"):
            application = await clients.find(rt, client_id)
            listed, state = application.post_logout_redirect_uris, given.get("state")
            redirects.require_listed("post_logout_redirect_uri", uri, listed)
            destination = with_query(uri, {"state": state}) if state else uri
    except OAuthError as error:
        reference = await clients.record_refusal(rt, error, application, address)
        return LogoutRequest(needs_confirming=True, reference=reference)
    async with rt.database.read() as db:
        session = await sessions.find(db, cookie)
        hinted = await db.get(Session, claims["sid"]) if claims else None
    needs_confirming = not _go_together(session, hinted) if session else hinted is not None
    return LogoutRequest(needs_confirming, destination, None, hinted.id if hinted else None)


async def end_hinted(rt: Runtime, session_id: str, address: str | None) -> None:
    """The browser may have lost that session's cookie, or hold someone else's by now."""
    async with rt.database.write() as db:
        if ended := await browsers.lock_by_id(db, session_id):
            await sessions.end_these(db, ended)
            user = await db.get_one(User, ended[0].user_id)
            audit.record(rt, db, "logout", "Signed out", user=user, address=address)


def _go_together(session: Session, hinted: Session | None) -> bool:
    if hinted is None or hinted.user_id != session.user_id:
        return False
    return (hinted.browser_key or hinted.id) == (session.browser_key or session.id)
