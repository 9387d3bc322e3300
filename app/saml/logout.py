"""Verifying the IdP's LogoutRequest or LogoutResponse."""

from dataclasses import dataclass
from datetime import datetime, timedelta

from app.saml import advice, bindings, envelope, signatures
from app.saml.bindings import Incoming
from app.saml.checks import Findings, Refusal
from app.saml.document import Element, malformed, only_child, parse_message, text_of
from app.saml.encryption import decrypt
from app.saml.names import SAML, SAMLP, UNSPECIFIED
from app.saml.times import format_time, parse_time
from app.saml.trust import MAX_CLOCK_SKEW, NameId, Trust

MAX_AGE = timedelta(minutes=5)
"""For a request that states no NotOnOrAfter."""


@dataclass(frozen=True, slots=True)
class VerifiedLogoutRequest:
    id: str
    name_id: NameId
    session_indexes: frozenset[str]
    """Empty means every session of the subject."""
    remember_until: datetime

    def names(self, other: NameId) -> bool:
        """Whether this is the same subject. IdPs often leave out a format or a qualifier."""
        ours = self.name_id
        pairs = (
            (ours.format, other.format),
            (ours.name_qualifier, other.name_qualifier),
            (ours.sp_name_qualifier, other.sp_name_qualifier),
        )
        return ours.value.strip() == other.value.strip() and all(
            a == b or not {a, b}.isdisjoint((None, UNSPECIFIED)) for a, b in pairs
        )


@dataclass(frozen=True, slots=True)
class LogoutAnswer:
    """It only chooses the page shown: our session ended before the request was sent."""

    request_id: str | None
    is_complete: bool


class RefusedLogout(Refusal):
    """A refusal that carries the request's ID, so that the caller can still answer or finish it."""

    def __init__(self, cause: Refusal, request_id: str | None) -> None:
        check = cause.check
        super().__init__(
            check.name,
            check.expected,
            check.found,
            check.advice or "",
            code=cause.code,
            public_detail=cause.public_detail,
        )
        self.request_id = request_id


def verify_logout_request(
    incoming: Incoming, trust: Trust, now: datetime, findings: Findings
) -> VerifiedLogoutRequest:
    """Once the signature has verified, any refusal is a RefusedLogout, to be answered."""
    request = _parse(incoming, "LogoutRequest")
    if not _verify_signature(incoming, request, trust, now, findings):
        raise Refusal(
            "signature", "a signed LogoutRequest", "none", "Set the IdP to sign logout requests."
        )
    try:
        return _judge_request(request, trust, now, findings)
    except Refusal as refusal:
        raise RefusedLogout(refusal, request.get("ID") or None) from None


def read_logout_response(
    incoming: Incoming, trust: Trust, now: datetime, findings: Findings
) -> LogoutAnswer:
    """A RefusedLogout names the request of ours that the response claims to answer."""
    response = _parse(incoming, "LogoutResponse")
    request_id = response.get("InResponseTo")
    try:
        is_signed = _verify_signature(incoming, response, trust, now, findings)
        _check_form(response)
        if is_signed:
            _check_parties(response, trust, findings)
        findings.stop_if_failed()
        status = envelope.read_status(response)
    except Refusal as refusal:
        raise RefusedLogout(refusal, request_id) from None
    findings.verified = is_signed
    is_complete = status.is_success and not status.codes[-1].endswith(":PartialLogout")
    if not is_complete:
        findings.failed(envelope.IdpError(status))
    return LogoutAnswer(request_id, is_complete)


def _parse(incoming: Incoming, name: str) -> Element:
    message = parse_message(incoming.document)
    envelope.require_name(message, name)
    return message


def _verify_signature(
    incoming: Incoming, message: Element, trust: Trust, now: datetime, findings: Findings
) -> bool:
    if incoming.query_signature:
        bindings.verify_query(incoming.query_signature, trust, now, findings)
        return True
    signatures.check_layout([message])
    return signatures.verify_enveloped(message, trust, now, findings)


def _check_form(message: Element) -> None:
    envelope.require_version(message)
    signatures.check_layout([message])


def _check_parties(message: Element, trust: Trust, findings: Findings) -> None:
    envelope.check_issuer("issuer", envelope.read_issuer(message), trust, findings)
    envelope.check_address("destination", trust.slo_url, message.get("Destination"), findings)


def _judge_request(
    request: Element, trust: Trust, now: datetime, findings: Findings
) -> VerifiedLogoutRequest:
    _check_form(request)
    _check_parties(request, trust, findings)
    ends = _check_fresh(request, trust, now, findings)
    findings.stop_if_failed()
    request_id = request.get("ID")
    if not request_id:
        raise malformed("an ID on the LogoutRequest", "none")
    name_id = _read_name_id(request, trust)
    findings.name_id, findings.verified = name_id.value, True
    indexes = (text_of(index).strip() for index in request.iterchildren(f"{SAMLP}SessionIndex"))
    # From now at the earliest, since it must also outlast the sign-ins that are under way.
    remember_until = max(ends, now) + MAX_CLOCK_SKEW
    return VerifiedLogoutRequest(
        request_id, name_id, frozenset(filter(None, indexes)), remember_until
    )


def _check_fresh(request: Element, trust: Trust, now: datetime, findings: Findings) -> datetime:
    """Returns the time at which the request expires."""
    issued_at = parse_time(request.get("IssueInstant", ""), "IssueInstant")
    stated = request.get("NotOnOrAfter")
    ends = parse_time(stated, "NotOnOrAfter") if stated else issued_at + MAX_AGE
    expected = f"fresh at {format_time(now)}"
    found = f"valid from {format_time(issued_at)} until {format_time(ends)}"
    if issued_at - trust.clock_skew <= now < ends + trust.clock_skew:
        findings.passed("validity", expected, found)
    else:
        findings.failed(Refusal("validity", expected, found, advice.clock(issued_at, now)))
    return ends


def _read_name_id(request: Element, trust: Trust) -> NameId:
    name = only_child(request, f"{SAML}NameID")
    encrypted = only_child(request, f"{SAML}EncryptedID")
    if name is None and encrypted is not None:
        name = decrypt(encrypted, f"{SAML}NameID", trust)
    elif name is None or encrypted is not None:
        raise malformed("one NameID or EncryptedID", "neither or both")
    return NameId(
        text_of(name), name.get("Format"), name.get("NameQualifier"), name.get("SPNameQualifier")
    )
