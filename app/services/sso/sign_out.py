"""Signing out here, and asking the IdP to do the same."""

from dataclasses import dataclass
from typing import Any

from sqlalchemy import select

from app.errors import NotFound, Unauthenticated
from app.models import PendingRequest, User
from app.saml import bindings, messages
from app.saml.bindings import Binding, Outgoing
from app.saml.trust import NameId
from app.services.base import audit
from app.services.base.connection_policy import load_connection
from app.services.base.runtime import Runtime
from app.services.config.configuration import Config
from app.services.sessions import browsers, sessions
from app.services.sso import authn_requests, subjects
from app.translation import N_


@dataclass(frozen=True, slots=True)
class SignOutResult:
    reference: str | None
    next_url: str | None = None
    """Where the browser should go, if not to our own page: to the IdP, or back to the site."""
    is_everywhere: bool = True


async def sign_out(
    rt: Runtime, token: str | None, destination: str | None, address: str | None
) -> SignOutResult:
    """End the session here first, whatever the IdP then does. `destination` has been checked."""
    async with rt.database.write() as db:
        found = await sessions.find(db, token)
        if found is None or not (ended := await browsers.lock_by_id(db, found.id)):
            raise Unauthenticated
        await sessions.end_these(db, ended)
        user = await db.get_one(User, found.user_id)
        reference = audit.record(rt, db, "logout", "Signed out", user=user, address=address)
        config = await rt.configs.active(db, await load_connection(db, user.connection))
        subject = subjects.latest(ended)
        if not (config and subject and _can_reach(config, subject)):
            return SignOutResult(reference)
        request = PendingRequest(
            id=messages.new_id(),
            purpose="logout",
            connection=user.connection,
            expires_at=rt.clock() + authn_requests.LIFETIME,
            details={"url": destination, "subject": subject, "reference": reference},
        )
        db.add(request)
    if _binding(config) == "post":
        return SignOutResult(reference, f"{rt.settings.base_url}/saml/logout/{request.id}")
    return SignOutResult(reference, _logout_request(rt, config, request).url)


async def posted_request(rt: Runtime, request_id: str) -> Outgoing:
    """The POST binding needs a page with a form, which `logout_url` leads to."""
    async with rt.database.read() as db:
        request = await db.scalar(select(PendingRequest).where(*is_open_logout(rt, request_id)))
        connection = await load_connection(db, request.connection) if request else None
        config = await rt.configs.active(db, connection) if connection else None
    if not (config and request and _can_reach(config, request.details["subject"])):
        raise NotFound(N_("This sign-out link has been used or has expired."))
    return _logout_request(rt, config, request)


def _can_reach(config: Config, subject: dict[str, Any]) -> bool:
    """A NameID goes back only to the IdP that it came from."""
    has_endpoint = config.options.identity_provider.slo_target_url is not None
    return has_endpoint and subject["issuer"] == config.issuer


def is_open_logout(rt: Runtime, request_id: str | None) -> list[Any]:
    return [
        PendingRequest.id == (request_id if messages.could_be_ours(request_id or "") else ""),
        PendingRequest.purpose == "logout",
        PendingRequest.expires_at > rt.clock(),
    ]


def _binding(config: Config) -> Binding:
    idp = config.options.identity_provider
    return idp.slo_binding or idp.sso_binding


def _logout_request(rt: Runtime, config: Config, request: PendingRequest) -> Outgoing:
    url, subject = str(config.options.identity_provider.slo_target_url), request.details["subject"]
    document = messages.logout_request(
        request.id,
        config.entity_id,
        url,
        NameId(**subject["name_id"]),
        subject["indexes"],
        rt.clock(),
    )
    key = config.key if config.options.security.logout_requests_signed else None
    return bindings.send("SAMLRequest", document, url, _binding(config), request.id, key)
