"""How messages travel through the browser: the HTTP-Redirect and HTTP-POST bindings."""

import base64
import string
import zlib
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from typing import Literal
from urllib.parse import quote, unquote, unquote_plus

from cryptography.exceptions import InvalidSignature
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec, padding, rsa
from cryptography.hazmat.primitives.asymmetric.utils import encode_dss_signature
from lxml import etree

from app.saml import algorithms, signatures
from app.saml.certificates import Certificate
from app.saml.checks import Findings, Refusal
from app.saml.document import MAX_BYTES, read_xml, too_large
from app.saml.keys import KeyPair
from app.saml.trust import Trust
from app.translation import N_

Binding = Literal["redirect", "post"]
Kind = Literal["SAMLRequest", "SAMLResponse"]

_MAX_BASE64 = (MAX_BYTES + 2) // 3 * 4
_QUERY_FIELDS = ("SAMLRequest", "SAMLResponse", "RelayState", "SigAlg", "Signature")
_FIT_FOR_A_QUERY = string.punctuation.replace("#", "").replace("&", "")


@dataclass(frozen=True, slots=True)
class Outgoing:
    """Where to send the browser: by a redirect, or by posting `form` if there is one."""

    url: str
    form: dict[str, str] | None = None


@dataclass(frozen=True, slots=True)
class QuerySignature:
    signed_bytes: bytes
    algorithm: str
    value: bytes


@dataclass(frozen=True, slots=True)
class Incoming:
    kind: Kind
    binding: Binding
    document: bytes
    relay_state: str | None
    query_signature: QuerySignature | None = None
    escaped_relay_state: str | None = None
    """The RelayState exactly as it was in a redirect's query, still percent-encoded."""


def send(
    kind: Kind,
    document: bytes,
    url: str,
    binding: Binding,
    relay_state: str | None,
    key: KeyPair | None,
    escaped_relay_state: str | None = None,
) -> Outgoing:
    """Wrap a message for a binding, signed with SHA-256 if a key is given.

    A redirect echoes `escaped_relay_state` untouched: some IdPs compare it without decoding it.
    """
    if binding == "post":
        if key:
            signatures.sign_enveloped(root := read_xml(document), key)
            document = etree.tostring(root)
        relay = {"RelayState": relay_state} if relay_state else {}
        return Outgoing(url, {kind: base64.b64encode(document).decode(), **relay})

    query = f"{kind}={_escaped_base64(_deflate(document))}"
    if escaped_relay_state is not None:
        query += f"&RelayState={quote(escaped_relay_state, _FIT_FOR_A_QUERY, 'latin-1')}"
    elif relay_state:
        query += f"&RelayState={quote(relay_state, safe='')}"
    if key:
        query += f"&SigAlg={quote(algorithms.RSA_SHA256, safe='')}"
        signature = key.private_key.sign(query.encode(), padding.PKCS1v15(), hashes.SHA256())
        query += f"&Signature={_escaped_base64(signature)}"
    return Outgoing(f"{url}{'&' if '?' in url else '?'}{query}")


def _deflate(document: bytes) -> bytes:
    # Our messages are short, and zlib's usual tables take longer to clear than to use.
    deflater = zlib.compressobj(wbits=-11, memLevel=4)
    return deflater.compress(document) + deflater.flush()


def _escaped_base64(data: bytes) -> str:
    encoded = base64.b64encode(data).decode()
    return encoded.replace("+", "%2B").replace("/", "%2F").replace("=", "%3D")


def _badly_encoded(expected: str, found: str) -> Refusal:
    detail = N_("Expected {expected}, but found {found}.", expected=expected, found=found)
    advice = f"{detail} Check the binding that the IdP uses for this URL."
    return Refusal("encoding", expected, found, advice, public_detail=detail)


def decode_base64(encoded: str) -> bytes:
    """Decode a message, which may be wrapped over several lines."""
    if 0 < len(encoded) <= _MAX_BASE64 and len(encoded) % 4 == 0:
        with suppress(ValueError):  # Most need no tidying.
            return base64.b64decode(encoded, validate=True)
    compact = "".join(encoded.split())
    if len(compact) > _MAX_BASE64:
        raise too_large()
    if not compact:
        raise _badly_encoded("a SAML message", "none")
    try:
        return base64.b64decode(compact + "=" * (-len(compact) % 4), validate=True)
    except ValueError:
        raise _badly_encoded("a SAML message in base64", "other text") from None


def _only_kind(fields: dict[str, str]) -> Kind:
    if ("SAMLRequest" in fields) == ("SAMLResponse" in fields):
        raise _badly_encoded("one of SAMLRequest and SAMLResponse", "neither or both")
    return "SAMLRequest" if "SAMLRequest" in fields else "SAMLResponse"


def receive_post(form: dict[str, str]) -> Incoming:
    kind = _only_kind(form)
    return Incoming(kind, "post", decode_base64(form[kind]), form.get("RelayState"))


def receive_redirect(query: bytes) -> Incoming:
    # Values stay escaped as they came: that is what was signed, and IdPs escape differently.
    raw: dict[str, str] = {}
    for pair in query.decode("latin-1").split("&"):
        name, _, value = pair.partition("=")
        if name in raw:
            raise _badly_encoded(f"one {name}", "two")
        if name in _QUERY_FIELDS:
            raw[name] = value
    kind = _only_kind(raw)
    signature = None
    if "Signature" in raw:
        signed = "&".join(f"{n}={raw[n]}" for n in (kind, "RelayState", "SigAlg") if n in raw)
        signature = QuerySignature(
            signed.encode("latin-1"),
            unquote(raw.get("SigAlg", "")),
            decode_base64(unquote(raw["Signature"])),
        )
    relay_state = unquote_plus(raw["RelayState"]) if "RelayState" in raw else None
    document = _inflate(decode_base64(unquote(raw[kind])))
    return Incoming(kind, "redirect", document, relay_state, signature, raw.get("RelayState"))


def _inflate(deflated: bytes) -> bytes:
    try:
        document = zlib.decompressobj(wbits=-15).decompress(deflated, MAX_BYTES + 1)
    except zlib.error:
        raise _badly_encoded("a deflated SAML message", "other data") from None
    if len(document) > MAX_BYTES:
        raise too_large()
    return document


def verify_query(
    signature: QuerySignature, trust: Trust, now: datetime, findings: Findings
) -> None:
    algorithms.require_listed(signature.algorithm, algorithms.SIGNATURES, trust)
    for certificate in trust.certificates:
        if _signed_by(certificate, signature):
            signatures.accept_signer(certificate, "The query", trust, now, findings)
            return
    raise signatures.bad_signature(trust, None)


def _signed_by(certificate: Certificate, signature: QuerySignature) -> bool:
    key, digest = certificate.public_key, algorithms.SIGNATURES[signature.algorithm]
    value = signature.value
    if isinstance(key, rsa.RSAPublicKey) == ("ecdsa" in signature.algorithm):
        return False
    try:
        if isinstance(key, rsa.RSAPublicKey):
            is_pss = signature.algorithm in algorithms.RSA_PSS
            pss = padding.PSS(padding.MGF1(digest), padding.PSS.AUTO)
            key.verify(value, signature.signed_bytes, pss if is_pss else padding.PKCS1v15(), digest)
            return True
        half = (key.key_size + 7) // 8
        if len(value) == 2 * half:  # XML Signature's form; some IdPs send DER instead.
            value = encode_dss_signature(int.from_bytes(value[:half]), int.from_bytes(value[half:]))
        key.verify(value, signature.signed_bytes, ec.ECDSA(digest))
    except InvalidSignature:
        return False
    return True
