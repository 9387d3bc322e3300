"""Which of the certificates in an IdP's metadata may sign for it."""

from contextlib import suppress

from app.saml import lenient_x509
from app.saml.certificates import (
    MAX_CERTIFICATES,
    Certificate,
    UnreadableCertificate,
    find_certificates,
    from_der,
)
from app.text import clip, one_line

_MAX_LISTED = 64


def signing_certificates(keys: list[list[str]]) -> tuple[tuple[Certificate, ...], tuple[str, ...]]:
    """One certificate for each usable key, chosen from its base64 chain; and any warnings."""
    if len(keys) > _MAX_LISTED:
        raise UnreadableCertificate(f"the IdP lists more than {_MAX_LISTED} signing keys")
    usable, faults, warnings = [], [], []
    for number, key in enumerate(keys, 1):
        name = f"signing key {number}"
        try:
            leaf, *rivals = _leaves(key)
            with suppress(ValueError):
                name += f" ({clip(one_line(lenient_x509.names(leaf).subject), 100)})"
            usable.append(from_der(leaf))
        except UnreadableCertificate as error:
            faults.append(f"{name}: {error}")
            continue
        if rivals:
            warnings.append(
                f"Only one certificate of the IdP's {name} is trusted. The others listed with it "
                "do not form its chain; if one of them signs too, add it to `certificate`."
            )
    if not usable:
        causes = f" that we can use; {clip('; '.join(faults), 600)}" if faults else ""
        raise UnreadableCertificate(f"the IdP has no signing certificate{causes}")
    if len(unique := tuple(dict.fromkeys(usable))) > MAX_CERTIFICATES:
        raise UnreadableCertificate(f"more than {MAX_CERTIFICATES} certificates")
    return unique, (*(f"Skipped the IdP's {fault}." for fault in faults), *warnings)


def _leaves(listed: list[str]) -> list[bytes]:
    """A key's certificates without their issuers, who may not sign for it. The likeliest is first.

    XML Signature puts a chain in no order.
    """
    encoded = [f"-BEGIN CERTIFICATE-{each}-" for each in listed if each.strip()]
    if not encoded:
        raise UnreadableCertificate("it has no X509Certificate")
    found = find_certificates("".join(encoded))
    if len(found) == 1:
        return found
    try:
        chain = {der: _names(der) for der in found}
    except ValueError:  # The broken one may be the leaf, so no other can be taken for that.
        raise UnreadableCertificate("a certificate in its chain is damaged or cut short") from None
    issuers = {issuer for subject, issuer in chain.values() if issuer != subject}
    leaves = [der for der, (subject, _) in chain.items() if subject not in issuers]
    if not leaves:
        raise UnreadableCertificate("its certificates all issue one another")
    # A root whose intermediate was left out seems to have issued nothing.
    return sorted(leaves, key=lambda der: len(set(chain[der])) == 1)


def _names(der: bytes) -> tuple[str, str]:
    """The subject and the issuer, as X.509 compares them."""
    subject, issuer = (" ".join(name.casefold().split()) for name in lenient_x509.names(der))
    return subject, issuer
