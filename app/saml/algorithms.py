"""The signature algorithms that we accept. HMAC, MD5, XSLT and XPath are absent on purpose."""

from collections.abc import Collection

from cryptography.hazmat.primitives import hashes

from app.saml.checks import Refusal
from app.saml.trust import Trust

_DSIG = "http://www.w3.org/2000/09/xmldsig#"
_MORE = "http://www.w3.org/2001/04/xmldsig-more#"
_MORE_2007 = "http://www.w3.org/2007/05/xmldsig-more#"
_XENC = "http://www.w3.org/2001/04/xmlenc#"

RSA_SHA256 = f"{_MORE}rsa-sha256"
ENVELOPED = f"{_DSIG}enveloped-signature"
RSA_PSS: dict[str, hashes.HashAlgorithm] = {
    f"{_MORE_2007}sha256-rsa-MGF1": hashes.SHA256(),
    f"{_MORE_2007}sha384-rsa-MGF1": hashes.SHA384(),
    f"{_MORE_2007}sha512-rsa-MGF1": hashes.SHA512(),
}
SIGNATURES: dict[str, hashes.HashAlgorithm] = {
    f"{_DSIG}rsa-sha1": hashes.SHA1(),
    RSA_SHA256: hashes.SHA256(),
    f"{_MORE}rsa-sha384": hashes.SHA384(),
    f"{_MORE}rsa-sha512": hashes.SHA512(),
    f"{_MORE}ecdsa-sha256": hashes.SHA256(),
    f"{_MORE}ecdsa-sha384": hashes.SHA384(),
    f"{_MORE}ecdsa-sha512": hashes.SHA512(),
    **RSA_PSS,
}
DIGESTS: dict[str, hashes.HashAlgorithm] = {
    f"{_DSIG}sha1": hashes.SHA1(),
    f"{_XENC}sha256": hashes.SHA256(),
    f"{_MORE}sha384": hashes.SHA384(),
    f"{_XENC}sha512": hashes.SHA512(),
}
CANONICALISATIONS = frozenset(
    {
        "http://www.w3.org/2001/10/xml-exc-c14n#",
        "http://www.w3.org/2001/10/xml-exc-c14n#WithComments",
        "http://www.w3.org/TR/2001/REC-xml-c14n-20010315",
        "http://www.w3.org/TR/2001/REC-xml-c14n-20010315#WithComments",
        "http://www.w3.org/2006/12/xml-c14n11",
        "http://www.w3.org/2006/12/xml-c14n11#WithComments",
    }
)
ALLOW_LEGACY = "To accept it meanwhile, set security.allow_legacy_algorithms: true."


def require_listed(algorithm: str, listed: Collection[str], trust: Trust) -> None:
    if algorithm == f"{_MORE_2007}rsa-pss":  # The parameterised form. xmlsec cannot verify it.
        raise Refusal(
            "algorithm",
            "RSA-PSS under a name that states its hash",
            algorithm,
            "RSA-PSS with separate parameters is not supported. Set the IdP to sign with "
            f"{_MORE_2007}sha256-rsa-MGF1, which is RSA-PSS too, or with RSA-SHA256.",
        )
    if algorithm not in listed:
        raise Refusal(
            "algorithm",
            "RSA or ECDSA with SHA-256 or stronger, and standard canonicalisation",
            algorithm or "none named",
            "This algorithm is never accepted. Set the IdP to sign with RSA-SHA256.",
        )
    if algorithm.endswith("sha1") and not trust.allow_legacy_algorithms:
        raise Refusal(
            "algorithm",
            "SHA-256 or stronger",
            algorithm,
            "The IdP signs with SHA-1, which can be forged. Set both its signature and its "
            f"digest algorithm to SHA-256. {ALLOW_LEGACY}",
        )
