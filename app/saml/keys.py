"""Our own key, which decrypts assertions and signs our messages."""

import base64
import hashlib
import re
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from functools import cached_property

import xmlsec
from cryptography import x509
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import rsa
from cryptography.hazmat.primitives.serialization import Encoding

from app.saml import certificates
from app.saml.certificates import Certificate

_PEM_BODY = re.compile(r"PRIVATEKEY-----([A-Za-z0-9+/=]+)-----END")
_CERTIFICATE_LIFETIME = timedelta(days=3650)


class UnreadableKey(ValueError):
    """Its message never quotes the input."""


@dataclass(frozen=True)
class KeyPair:
    private_key: rsa.RSAPrivateKey = field(repr=False)
    certificate: Certificate

    @cached_property
    def xmlsec_key(self) -> xmlsec.Key:
        pem = export_key(self.private_key)
        key = xmlsec.Key.from_memory(pem, xmlsec.constants.KeyDataFormatPem)
        key.load_cert_from_memory(self.certificate.der, xmlsec.constants.KeyDataFormatCertDer)
        return key


def generate_key() -> rsa.RSAPrivateKey:
    return rsa.generate_private_key(public_exponent=65537, key_size=2048)


def read_key(source: str) -> rsa.RSAPrivateKey:
    """An RSA key in PKCS#1 or PKCS#8, as PEM or bare base64."""
    if "ENCRYPTED" in source:
        raise UnreadableKey("the key has a passphrase; remove it with `openssl pkey -in FILE`")
    unfolded = certificates.unfold(source)
    body = match[1] if (match := _PEM_BODY.search(unfolded)) else unfolded
    try:
        key = serialization.load_der_private_key(base64.b64decode(body, validate=True), None)
    except (ValueError, TypeError, UnsupportedAlgorithm):
        raise UnreadableKey(
            'expected an RSA private key in PEM (PKCS#1 or PKCS#8), or "generate"'
        ) from None
    if not isinstance(key, rsa.RSAPrivateKey) or key.key_size < 2048:
        raise UnreadableKey("the key must be RSA with at least 2048 bits")
    return key


def export_key(key: rsa.RSAPrivateKey) -> bytes:
    return key.private_bytes(
        Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
    )


def import_key(exported: bytes) -> rsa.RSAPrivateKey:
    # It was validated on its way in, and doing so again would stall the event loop.
    key = serialization.load_pem_private_key(exported, None, unsafe_skip_rsa_key_validation=True)
    assert isinstance(key, rsa.RSAPrivateKey)
    return key


def key_id(key: rsa.RSAPrivateKey) -> str:
    """An identifier that is safe to show, as it is derived from the public key."""
    public = key.public_key().public_bytes(Encoding.DER, serialization.PublicFormat.PKCS1)
    return hashlib.sha256(public).hexdigest()[:16]


def self_signed(key: rsa.RSAPrivateKey, common_name: str, now: datetime) -> Certificate:
    name = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, common_name[:64])])
    certificate = (
        x509.CertificateBuilder()
        .subject_name(name)
        .issuer_name(name)
        .public_key(key.public_key())
        .serial_number(x509.random_serial_number())
        .not_valid_before(now - timedelta(days=1))
        .not_valid_after(now + _CERTIFICATE_LIFETIME)
        .sign(key, hashes.SHA256())
    )
    return certificates.from_der(certificate.public_bytes(Encoding.DER))
