"""Turning a signed assertion into pysaml2's typed model, and reading its attributes."""

from dataclasses import dataclass

import saml2
from lxml import etree
from saml2 import saml

from app.saml.document import Element, malformed, only_child, text_of
from app.saml.encryption import decrypt
from app.saml.envelope import require_version
from app.saml.model import Assertion
from app.saml.names import DS, SAML
from app.saml.times import parse_time
from app.saml.trust import NameId, Trust

_ENCRYPTED_PARTS = {
    f"{SAML}EncryptedID": f"{SAML}NameID",
    f"{SAML}EncryptedAttribute": f"{SAML}Attribute",
}
# A signature's own content is not signed. The others are kept from pysaml2, which refuses
# ordinary values in them, such as any DNSName.
_UNREAD = (f"{DS}Signature", f"{SAML}Advice", f"{SAML}SubjectLocality", f"{SAML}AuthnContext")
_CLASS_REF = f"{SAML}AuthnStatement/{SAML}AuthnContext/{SAML}AuthnContextClassRef"
_WINDOW = {"not_before": "NotBefore", "not_on_or_after": "NotOnOrAfter"}
_AUTHN_TIMES = {"authn_instant": "AuthnInstant", "session_not_on_or_after": "SessionNotOnOrAfter"}


@dataclass(frozen=True, slots=True)
class SignedAssertion:
    """Its signature is verified. Its audience, recipient and times are not yet checked."""

    model: saml.Assertion
    name_id: NameId | None
    attributes: dict[str, tuple[str, ...]]
    authn_contexts: tuple[str, ...] = ()


def read_assertion(element: Element, trust: Trust) -> SignedAssertion:
    """Call only after a signature that covers the element has been verified. Alters it."""
    require_version(element)
    contexts = tuple("".join(each.itertext()).strip() for each in element.iterfind(_CLASS_REF))
    etree.strip_elements(element, *_UNREAD)
    for holder in list(element.iter(*_ENCRYPTED_PARTS)):
        parent = holder.getparent()
        assert parent is not None
        parent.replace(holder, decrypt(holder, _ENCRYPTED_PARTS[str(holder.tag)], trust))
    _refuse_ambiguity(element)
    attributes = _take_attributes(element)

    # Use the tree that was verified. Parsing the bytes again would risk a parser differential.
    model = saml2.create_class_from_element_tree(Assertion, element)
    _validate(model)
    return SignedAssertion(model, _name_id(model.subject.name_id), attributes, contexts)


def _refuse_ambiguity(assertion: Element) -> None:
    """Of two elements where one belongs, pysaml2 silently keeps the last."""
    only_child(assertion, f"{SAML}Issuer")
    only_child(assertion, f"{SAML}Conditions")
    subject = only_child(assertion, f"{SAML}Subject")
    if subject is None:
        raise malformed("a Subject in the assertion", "none")
    for confirmation in subject.iterchildren(f"{SAML}SubjectConfirmation"):
        only_child(confirmation, f"{SAML}SubjectConfirmationData")
    only_child(subject, f"{SAML}NameID")
    for leaf in assertion.iter(f"{SAML}Issuer", f"{SAML}NameID", f"{SAML}Audience"):
        text_of(leaf)


def _validate(model: saml.Assertion) -> None:
    """Have pysaml2 check the model, and leave a datetime in place of each time in it."""
    holders = [
        (model, {"issue_instant": "IssueInstant"}),
        (model.conditions, _WINDOW),
        *((each.subject_confirmation_data, _WINDOW) for each in model.subject.subject_confirmation),
        *((each, _AUTHN_TIMES) for each in model.authn_statement),
    ]
    times = [
        (part, field, parse_time(text, name))
        for part, fields in holders
        for field, name in fields.items()
        if (text := getattr(part, field, None)) is not None
    ]
    # We have parsed the times. Hide them from pysaml2, with a placeholder where it requires one.
    for part, field, _ in times:
        setattr(part, field, "read" if field.endswith("instant") else None)
    try:
        model.verify()
    except Exception as error:  # pysaml2 raises bare Exceptions.
        raise malformed("a valid assertion", str(error)) from None
    for part, field, moment in times:
        setattr(part, field, moment)


def _name_id(name: saml.NameID | None) -> NameId | None:
    if name is None or not (name.text or "").strip():
        return None
    return NameId(
        name.text, name.format, name.name_qualifier, name.sp_name_qualifier, name.sp_provided_id
    )


def _take_attributes(assertion: Element) -> dict[str, tuple[str, ...]]:
    """By Name, whatever the NameFormat, with repeats of a name merged.

    They are kept from pysaml2, which rewrites typed values or raises on them, stops at a child
    element, and takes longer over them than the signature takes to verify.
    """
    merged: dict[str, list[str]] = {}
    for statement in list(assertion.iterchildren(f"{SAML}AttributeStatement")):
        for attribute in statement.iterchildren(f"{SAML}Attribute"):
            if not (name := attribute.get("Name")):
                raise malformed("a Name on each Attribute", "one with none")
            values = merged.setdefault(name, [])
            for value in attribute.iterchildren(f"{SAML}AttributeValue"):
                values.append("".join(value.itertext()).strip() if len(value) else value.text or "")
        statement.clear()  # Removing it whole would first fix up every namespace inside it.
        assertion.remove(statement)
    return {name: tuple(values) for name, values in merged.items()}
