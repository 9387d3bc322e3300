"""XML signatures: the one layout that we accept, and verification against pinned keys."""

import base64
import hashlib
import re
from collections.abc import Sequence
from datetime import datetime

import xmlsec

from app.saml import algorithms
from app.saml.certificates import Certificate
from app.saml.checks import Findings, Refusal
from app.saml.document import MAX_NAMESPACES, Element, local_name, malformed, only_child, xpath
from app.saml.keys import KeyPair
from app.saml.names import DS
from app.saml.trust import Trust

SIGNATURE = f"{DS}Signature"
_INCLUSIVE_NAMESPACES = "{http://www.w3.org/2001/10/xml-exc-c14n#}InclusiveNamespaces"
# xmlsec pastes the ID into an XPointer expression, so it must hold no quote, space or bracket.
_SAFE_ID = re.compile(r"[\w.:+/=-]{1,512}")
_ID_LISTS = [xpath(f"/descendant::*/@{name}") for name in ("ID", "Id", "xml:id")]


def check_layout(signable: Sequence[Element]) -> None:
    """Stop XML signature wrapping (XSW): IDs are unique, and signatures are only where expected."""
    root = signable[0]
    ids = [value for find in _ID_LISTS for value in find(root)]
    if len(ids) != len(set(ids)):
        raise malformed("unique IDs", "the same ID on two elements")
    for signature in root.iter(SIGNATURE):
        if signature.getparent() not in signable:
            raise malformed("signatures only on the message or its assertion", "one elsewhere")


def verify_enveloped(element: Element, trust: Trust, now: datetime, findings: Findings) -> bool:
    """Whether the element is signed. An invalid signature raises a Refusal."""
    signature = only_child(element, SIGNATURE)
    if signature is None:
        return False
    _check_signature_shape(signature, element, trust)
    for certificate in trust.certificates:
        context = xmlsec.SignatureContext()
        context.key = certificate.xmlsec_key  # With a key set, xmlsec never reads KeyInfo.
        try:
            context.register_id(element, "ID")
            context.verify(signature)
        except xmlsec.Error:
            continue
        accept_signer(certificate, local_name(element), trust, now, findings)
        return True
    raise bad_signature(trust, claimed_fingerprint(signature))


def accept_signer(
    certificate: Certificate, signed: str, trust: Trust, now: datetime, findings: Findings
) -> None:
    if certificate.is_weak and not trust.allow_legacy_algorithms:
        raise Refusal(
            "algorithm",
            "an RSA key of at least 2048 bits",
            f"{certificate.public_key.key_size} bits",
            f"Give the IdP a new signing certificate. {algorithms.ALLOW_LEGACY}",
        )
    findings.passed(
        "signature", "signed by a configured certificate", f"{signed} by {certificate.sha256}"
    )
    if warning := certificate.expiry_warning(now, "The IdP's"):
        findings.warn(warning)


def bad_signature(trust: Trust, claimed: str | None) -> Refusal:
    configured = [certificate.sha256 for certificate in trust.certificates]
    expected = f"signed by {' or '.join(configured)}"
    fix = "Put the IdP's current signing certificate in `certificate`, or import its metadata."
    if claimed in configured:
        found = "the right certificate, but content that does not match its signature"
        advice = "The message was changed after it was signed, if only by being reformatted."
    elif claimed:
        found = f"signed by {claimed}"
        advice = (
            f"The message was signed by another certificate (SHA-256 {claimed}) than the one "
            f"configured ({', '.join(configured)}). Check that with the IdP's admin. {fix}"
        )
    else:
        found = "a signature that no configured certificate verifies"
        advice = f"The IdP signs with another certificate, or the message was changed. {fix}"
    return Refusal("signature", expected, found, advice)


def claimed_fingerprint(holder: Element) -> str | None:
    """The certificate named in a KeyInfo. It is unverified, so use it only in an error's text."""
    encoded = holder.findtext(f"{DS}KeyInfo/{DS}X509Data/{DS}X509Certificate")
    try:
        return hashlib.sha256(base64.b64decode(encoded)).hexdigest() if encoded else None
    except ValueError:
        return None


def _children(parent: Element, *layouts: Sequence[str]) -> list[Element]:
    children = parent[:]
    if tuple([child.tag for child in children]) not in layouts:
        wanted = ", ".join(tag.rpartition("}")[2] for tag in layouts[0]) or "no element"
        found = ", ".join(local_name(child) for child in children) or "no element"
        raise malformed(f"{wanted} in {local_name(parent)}", found)
    return children


_SIGNATURE_PARTS = (f"{DS}SignedInfo", f"{DS}SignatureValue", f"{DS}KeyInfo")
_SIGNED_INFO_PARTS = (f"{DS}CanonicalizationMethod", f"{DS}SignatureMethod", f"{DS}Reference")
_REFERENCE_PARTS = (f"{DS}Transforms", f"{DS}DigestMethod", f"{DS}DigestValue")
_TWO_TRANSFORMS = (f"{DS}Transform", f"{DS}Transform")
# libxml2 finds an attribute by its local name alone, so it could read x:URI where we read URI.
_LOOK_ALIKES = xpath(
    "boolean(*[1]//@*[namespace-uri()] | ../@*[namespace-uri() and local-name() = 'ID'])"
)


def _check_signature_shape(signature: Element, signed: Element, trust: Trust) -> None:
    signed_info, value, *_ = _children(signature, _SIGNATURE_PARTS, _SIGNATURE_PARTS[:2])
    canonicalisation, method, reference = _children(signed_info, _SIGNED_INFO_PARTS)
    transforms, digest_method, digest = _children(reference, _REFERENCE_PARTS)
    enveloped, *further = _children(transforms, _TWO_TRANSFORMS, _TWO_TRANSFORMS[:1])

    algorithms.require_listed(method.get("Algorithm", ""), algorithms.SIGNATURES, trust)
    algorithms.require_listed(digest_method.get("Algorithm", ""), algorithms.DIGESTS, trust)
    algorithms.require_listed(enveloped.get("Algorithm", ""), (algorithms.ENVELOPED,), trust)
    for step in (canonicalisation, *further):
        algorithms.require_listed(step.get("Algorithm", ""), algorithms.CANONICALISATIONS, trust)
        for prefixes in _children(step, (), (_INCLUSIVE_NAMESPACES,)):
            if prefixes.get("PrefixList", "").count(" ") > MAX_NAMESPACES:
                raise malformed(f"at most {MAX_NAMESPACES} inclusive prefixes", "more")
    for leaf in (value, method, digest_method, digest, enveloped):
        if len(leaf):
            _children(leaf, ())

    if _LOOK_ALIKES(signature):
        raise malformed("no look-alike attributes", "an attribute in another namespace")
    own_id, uri = signed.get("ID", ""), reference.get("URI")
    if not _SAFE_ID.fullmatch(own_id):
        raise malformed("an ID of letters, digits and punctuation", own_id or "no ID")
    if uri != f"#{own_id}":
        raise malformed(f"a Reference to #{own_id}", uri or "no URI")


def sign_enveloped(element: Element, key: KeyPair) -> None:
    """Sign with RSA-SHA256, placing the signature after the Issuer as the schema has it."""
    constants, template = xmlsec.constants, xmlsec.template
    signature = template.create(
        element, constants.TransformExclC14N, constants.TransformRsaSha256, ns="ds"
    )
    element.insert(1, signature)
    reference = template.add_reference(
        signature, constants.TransformSha256, uri=f"#{element.get('ID')}"
    )
    template.add_transform(reference, constants.TransformEnveloped)
    template.add_transform(reference, constants.TransformExclC14N)
    template.add_x509_data(template.ensure_key_info(signature))
    context = xmlsec.SignatureContext()
    context.key = key.xmlsec_key
    context.register_id(element, "ID")
    context.sign(signature)
