"""The messages that we send, built with pysaml2's classes."""

import re
import secrets
from collections.abc import Sequence
from datetime import datetime
from functools import lru_cache
from typing import Literal
from xml.sax.saxutils import quoteattr

from saml2 import SamlBase, saml, samlp

from app.saml.names import BINDINGS, REQUEST_DENIED, REQUESTER, SUCCESS
from app.saml.times import format_time
from app.saml.trust import NameId

Prompt = Literal["never", "if_needed", "always"]
"""Whether the IdP may ask the person for credentials."""


def new_id() -> str:
    """Unguessable, and a valid xs:ID."""
    return f"_{secrets.token_hex(20)}"


def could_be_ours(message_id: str) -> bool:
    return re.fullmatch("_[0-9a-f]{40}", message_id) is not None


def serialise(message: SamlBase) -> bytes:
    # A bare carriage return would be read back as a line feed, and a NameID must return exactly.
    document: bytes = message.to_string()
    return document.replace(b"\r", b"&#13;")


def _header(
    message_id: str, entity_id: str, destination: str, now: datetime | None
) -> dict[str, object]:
    return {
        "id": message_id,
        "version": "2.0",
        "issue_instant": format_time(now) if now else "",
        "destination": destination,
        "issuer": saml.Issuer(text=entity_id),
    }


def authn_request(
    request_id: str,
    entity_id: str,
    destination: str,
    acs_url: str,
    now: datetime,
    prompt: Prompt,
    name_id_format: str | None = None,
) -> bytes:
    blank = _blank_authn_request(entity_id, destination, acs_url, prompt, name_id_format)
    dated = blank.replace('IssueInstant=""', f'IssueInstant="{format_time(now)}"', 1)
    return dated.replace(' ID=""', f" ID={quoteattr(request_id)}", 1).encode()


@lru_cache(maxsize=256)
def _blank_authn_request(
    entity_id: str, destination: str, acs_url: str, prompt: Prompt, name_id_format: str | None
) -> str:
    """The request without its ID and time. It is the same for each sign-in, and slow to build."""
    # No RequestedAuthnContext, and by default no format: IdPs refuse demands that they cannot meet.
    policy = name_id_format and samlp.NameIDPolicy(format=name_id_format, allow_create="true")
    return serialise(
        samlp.AuthnRequest(
            **_header("", entity_id, destination, None),
            assertion_consumer_service_url=acs_url,
            protocol_binding=BINDINGS["post"],
            is_passive="true" if prompt == "never" else None,
            force_authn="true" if prompt == "always" else None,
            name_id_policy=policy or None,
        )
    ).decode()


def logout_request(
    request_id: str,
    entity_id: str,
    destination: str,
    name_id: NameId,
    session_indexes: Sequence[str],
    now: datetime,
) -> bytes:
    return serialise(
        samlp.LogoutRequest(
            **_header(request_id, entity_id, destination, now),
            name_id=saml.NameID(
                text=name_id.value,
                format=name_id.format,
                name_qualifier=name_id.name_qualifier,
                sp_name_qualifier=name_id.sp_name_qualifier,
                sp_provided_id=name_id.sp_provided_id,
            ),
            session_index=[samlp.SessionIndex(text=index) for index in session_indexes],
        )
    )


def logout_response(
    request_id: str | None,
    entity_id: str,
    destination: str,
    now: datetime,
    refusal: str | None = None,
) -> bytes:
    """Success, or RequestDenied with `refusal` as its message."""
    status = samlp.Status(status_code=samlp.StatusCode(value=SUCCESS))
    if refusal:
        denied = samlp.StatusCode(value=REQUEST_DENIED)
        status = samlp.Status(
            status_code=samlp.StatusCode(value=REQUESTER, status_code=denied),
            status_message=samlp.StatusMessage(text=refusal),
        )
    return serialise(
        samlp.LogoutResponse(
            **_header(new_id(), entity_id, destination, now),
            in_response_to=request_id,
            status=status,
        )
    )
