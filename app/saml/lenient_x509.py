"""Reading a certificate that bends X.509's encoding rules, as OpenSSL does.

A pinned certificate is only a wrapper for its key, so a flaw elsewhere in it is harmless.
"""

import re
from datetime import UTC, datetime
from typing import NamedTuple

from cryptography.hazmat.primitives.asymmetric.types import PublicKeyTypes
from cryptography.hazmat.primitives.serialization import load_der_public_key

_VERSION_TAG = 0xA0
_WIDE_STRINGS = {0x1E: "utf-16-be", 0x1C: "utf-32-be"}
_LABELS = {
    b"\x55\x04\x03": "CN=",
    b"\x55\x04\x06": "C=",
    b"\x55\x04\x07": "L=",
    b"\x55\x04\x08": "ST=",
    b"\x55\x04\x0a": "O=",
    b"\x55\x04\x0b": "OU=",
}
_MAX_PARTS = 64


class Names(NamedTuple):
    subject: str
    issuer: str


def key_and_expiry(der: bytes) -> tuple[PublicKeyTypes, datetime]:
    """Raises ValueError unless OpenSSL reads the certificate."""
    from OpenSSL import crypto

    try:
        parsed = crypto.load_certificate(crypto.FILETYPE_ASN1, der)
        key = crypto.dump_publickey(crypto.FILETYPE_ASN1, parsed.get_pubkey())
        expiry = (parsed.get_notAfter() or b"").decode()
    except crypto.Error as error:
        raise ValueError(error) from None
    digits = re.split(r"\D", expiry)[0].ljust(14, "0")  # Some leave the seconds out.
    return load_der_public_key(key), datetime.strptime(digits, "%Y%m%d%H%M%S").replace(tzinfo=UTC)


def names(der: bytes) -> Names:
    """Raises ValueError if they cannot be found. pyOpenSSL is retiring its own reader of names."""
    (_, certificate), *_ = _parts(der)
    (_, signed), *_ = _parts(certificate)
    fields = [body for tag, body in _parts(signed) if tag != _VERSION_TAG]
    _serial, _algorithm, issuer, _validity, subject, *_ = fields
    return Names(_name(subject), _name(issuer))


def _name(encoded: bytes) -> str:
    pieces = []
    for _, group in _parts(encoded):
        for _, pair in _parts(group):
            (_, kind), (tag, value) = _parts(pair)
            text = value.decode(_WIDE_STRINGS.get(tag, "utf-8"), "replace")
            pieces.append(_LABELS.get(kind, "") + text)
    return ",".join(reversed(pieces))


def _parts(data: bytes) -> list[tuple[int, bytes]]:
    """The tag and the content of each ASN.1 value in a row."""
    parts: list[tuple[int, bytes]] = []
    while data:
        tag, length = data[:2]
        start = 2
        if length & 0x80:
            start += length & 0x7F
            length = int.from_bytes(data[2:start])
        if start + length > len(data) or len(parts) == _MAX_PARTS:
            raise ValueError("not a certificate's structure")
        parts.append((tag, data[start : start + length]))
        data = data[start + length :]
    return parts
