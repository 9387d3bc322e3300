"""What every protocol message has: a type, a version, an issuer, a destination, a status."""

import re
from dataclasses import dataclass

from app.saml import advice
from app.saml.checks import Findings, Refusal
from app.saml.document import Element, local_name, malformed, only_child, text_of
from app.saml.names import SAML, SAMLP, SUCCESS
from app.saml.trust import Trust
from app.text import clip, one_line
from app.urls import origin_of

_ORIGIN_AND_REST = re.compile(r"([^/]*//[^/?#]*)(.*)", re.DOTALL)


@dataclass(frozen=True, slots=True)
class Status:
    codes: tuple[str, ...]
    """The top-level status code first, then each nested one."""
    message: str | None

    @property
    def is_success(self) -> bool:
        return self.codes[0] == SUCCESS


class IdpError(Refusal):
    """The IdP says that it did not do what we asked. Often unsigned, so it grants nothing."""

    def __init__(self, status: Status) -> None:
        found = " / ".join(status.codes) + (f": {status.message}" if status.message else "")
        explanation = advice.status(status.codes, status.message)
        super().__init__("status", SUCCESS, found, explanation, code="idp_error")
        self.wants_credentials = any(code.endswith(":NoPassive") for code in status.codes)
        # Keycloak's answer when its login page was left open for too long.
        self.wants_a_new_request = status.message == "authentication_expired" and any(
            code.endswith(":AuthnFailed") for code in status.codes
        )


def require_type(message: Element, name: str) -> None:
    require_name(message, name)
    require_version(message)


def require_name(message: Element, name: str) -> None:
    if message.tag != f"{SAMLP}{name}":
        raise malformed(f"a SAML 2.0 {name}", str(message.tag))


def require_version(element: Element) -> None:
    if element.get("Version") != "2.0":
        raise malformed(f"Version 2.0 on {local_name(element)}", element.get("Version") or "none")


def read_status(message: Element) -> Status:
    status = only_child(message, f"{SAMLP}Status")
    if status is None or (top := only_child(status, f"{SAMLP}StatusCode")) is None:
        raise malformed("a Status with a StatusCode", "none")
    codes = tuple(code.get("Value", "") for code in top.iter(f"{SAMLP}StatusCode"))
    said = next((each.text for each in status.iterchildren(f"{SAMLP}StatusMessage")), None)
    return Status(codes[:3], clip(one_line(said)) if said else None)


def read_issuer(message: Element) -> str | None:
    issuer = only_child(message, f"{SAML}Issuer")
    return None if issuer is None else text_of(issuer).strip()


def check_issuer(name: str, found: str | None, trust: Trust, findings: Findings) -> None:
    if found == trust.issuer:
        findings.passed(name, found)
        return
    fix = "If this is your IdP, set `issuer` to the value found."
    explanation = advice.mismatch("issuer", trust.issuer, found or "", fix)
    findings.failed(Refusal(name, trust.issuer, found or "no Issuer", explanation))


def check_address(name: str, expected: str, found: str | None, findings: Findings) -> None:
    """Check a Destination or a Recipient."""
    if found == expected or (found and _as_url(found) == _as_url(expected)):
        findings.passed(name, expected, found)
        return
    fix = f"Enter {expected} at the IdP, or correct SSO_BASE_URL if that is not our public URL."
    explanation = advice.mismatch(name, _as_url(expected), _as_url(found or ""), fix)
    findings.failed(Refusal(name, expected, found or "none", explanation))


def _as_url(address: str) -> str:
    """Normalise a URL for comparison: no default port, and the scheme and host in lower case."""
    parts = _ORIGIN_AND_REST.fullmatch(address.strip())
    return origin + parts[2] if parts and (origin := origin_of(parts[1])) else address
