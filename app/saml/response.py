"""Verifying a SAML Response. docs/trust.md explains each step."""

from datetime import datetime
from itertools import islice
from types import MappingProxyType

from app.saml import envelope, signatures
from app.saml.assertion import SignedAssertion, read_assertion
from app.saml.checks import Findings, Refusal
from app.saml.document import Element, malformed, parse_message
from app.saml.encryption import decrypt
from app.saml.names import SAML, SUCCESS
from app.saml.rules import Rules, wrong_request
from app.saml.trust import MAX_CLOCK_SKEW, Trust, VerifiedAssertion

_ASSERTION = f"{SAML}Assertion"
_ENCRYPTED_ASSERTION = f"{SAML}EncryptedAssertion"
_AUTHN_METHODS = "http://schemas.microsoft.com/claims/authnmethodsreferences"


def verify_response(
    document: bytes, trust: Trust, request_id: str | None, now: datetime, findings: Findings
) -> VerifiedAssertion:
    """Return the assertion or raise a Refusal; either way `findings` gets every check made.

    With no `request_id`, the response is checked as IdP-initiated. The caller must stop replay.
    """
    try:
        response = parse_message(document)
        findings.passed("xml", "well-formed XML within the limits, with no DTD")
        assertion, response_is_signed = _authenticate(response, trust, now, findings)
        return _judge(response, response_is_signed, assertion, trust, request_id, now, findings)
    except Refusal as refusal:
        findings.refuse(refusal)


def unverified_request_id(document: bytes) -> str | None:
    """The request that a response claims to answer, for IdPs that drop the RelayState."""
    try:
        response = parse_message(document)
    except Refusal:
        return None
    for element in (response, *response.iter(f"{SAML}SubjectConfirmationData")):
        if claimed := element.get("InResponseTo"):
            return claimed
    return None


def _authenticate(
    response: Element, trust: Trust, now: datetime, findings: Findings
) -> tuple[SignedAssertion, bool]:
    """Establish that the one assertion in the response is the IdP's own."""
    envelope.require_type(response, "Response")
    status = envelope.read_status(response)
    if not status.is_success:
        raise envelope.IdpError(status)
    findings.passed("status", SUCCESS)

    element = _only_assertion(response)
    is_encrypted = element.tag == _ENCRYPTED_ASSERTION
    signatures.check_layout([response] if is_encrypted else [response, element])
    findings.passed("shape", "one assertion, unique IDs, signatures in their places")
    try:
        # The outer signature goes first, so that tampered ciphertext is never decrypted.
        response_is_signed = signatures.verify_enveloped(response, trust, now, findings)
        if is_encrypted:
            element = _decrypt_assertion(element, response, trust)
            findings.passed("decryption", "encrypted for a key of ours")
        assertion_is_signed = signatures.verify_enveloped(element, trust, now, findings)
        _require_protection(response_is_signed, assertion_is_signed, is_encrypted, trust)
    except Refusal:
        _note_unverified_claims(element, findings)
        raise
    return read_assertion(element, trust), response_is_signed


def _only_assertion(parent: Element) -> Element:
    found = list(parent.iter(_ASSERTION, _ENCRYPTED_ASSERTION))
    if len(found) != 1:
        raise malformed("exactly one assertion", str(len(found)))
    if found[0].getparent() is not parent:
        raise malformed("the assertion directly inside the Response", "one nested deeper")
    return found[0]


def _decrypt_assertion(holder: Element, response: Element, trust: Trust) -> Element:
    assertion = decrypt(holder, _ASSERTION, trust)
    fragment = assertion.getparent()
    assert fragment is not None
    _only_assertion(fragment)
    signatures.check_layout([assertion])
    if assertion.get("ID") == response.get("ID"):
        raise malformed("unique IDs", "the Response's ID on the assertion")
    return assertion


def _require_protection(
    response_is_signed: bool, assertion_is_signed: bool, is_encrypted: bool, trust: Trust
) -> None:
    # Anyone can encrypt for our public key, so encryption never stands in for a signature.
    if not (response_is_signed or assertion_is_signed):
        raise Refusal(
            "signature",
            "a signature on the Response or the Assertion",
            "none",
            "Set the IdP to sign the assertion, the response, or both.",
        )
    if trust.want_assertions_signed and not assertion_is_signed:
        raise Refusal(
            "assertion_signed",
            "a signature on the Assertion itself",
            "one on the Response only",
            "Set the IdP to sign the assertion, or turn security.want_assertions_signed off.",
        )
    if trust.want_assertions_encrypted and not is_encrypted:
        raise Refusal(
            "assertion_encrypted",
            "an encrypted assertion",
            "a plain one",
            "Set the IdP to encrypt assertions, or turn security.want_assertions_encrypted off.",
        )


def _note_unverified_claims(assertion: Element, findings: Findings) -> None:
    """Note the unverified subject of a badly signed response, so that admins can search for it."""
    findings.name_id = assertion.findtext(f"{SAML}Subject/{SAML}NameID")
    for attribute in islice(assertion.iter(f"{SAML}Attribute"), 50):
        values = findings.attributes.setdefault(attribute.get("Name", ""), [])
        values += [value.text or "" for value in attribute]


def _judge(
    response: Element,
    response_is_signed: bool,
    signed: SignedAssertion,
    trust: Trust,
    request_id: str | None,
    now: datetime,
    findings: Findings,
) -> VerifiedAssertion:
    """Check the assertion's audience, recipient, validity period and InResponseTo."""
    model = signed.model
    findings.name_id = signed.name_id.value if signed.name_id else None
    findings.attributes = {name: list(values) for name, values in signed.attributes.items()}

    issuer = (model.issuer.text or "").strip() if model.issuer else None
    envelope.check_issuer("issuer", issuer, trust, findings)
    if (outer_issuer := envelope.read_issuer(response)) not in (None, issuer):
        envelope.check_issuer("response_issuer", outer_issuer, trust, findings)
    destination = response.get("Destination")
    if response_is_signed or destination is not None:
        envelope.check_address("destination", trust.acs_url, destination, findings)
    # An unsigned Response's InResponseTo can cause a refusal, but never proves a match.
    response_to = response.get("InResponseTo") or None
    if response_to not in (None, request_id):
        findings.failed(wrong_request(request_id, response_to))

    rules = Rules(model, trust, request_id, now, findings)
    bearer_expiry, last_expiry = rules.check_bearer(response_to if response_is_signed else None)
    rules.check_audience()
    rules.check_conditions()
    rules.check_authn_statement()
    methods = tuple(each.strip() for each in signed.attributes.get(_AUTHN_METHODS, ()))
    rules.check_authn_context((*signed.authn_contexts, *methods))
    session_expires_at = rules.session_end(bearer_expiry)
    findings.stop_if_failed()

    findings.verified = True
    return VerifiedAssertion(
        id=model.id,
        issuer=trust.issuer,
        issued_at=rules.issued_at,
        name_id=signed.name_id,
        session_indexes=tuple(s.session_index for s in model.authn_statement if s.session_index),
        attributes=MappingProxyType(signed.attributes),
        session_expires_at=session_expires_at,
        remember_until=last_expiry + MAX_CLOCK_SKEW,
        states_session_end=any(s.session_not_on_or_after for s in model.authn_statement),
        authn_instant=max((s.authn_instant for s in model.authn_statement), default=None),
        authn_context=next(iter(signed.authn_contexts), None),
        authn_methods=methods,
    )
