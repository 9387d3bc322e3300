"""Proof Key for Code Exchange (RFC 7636), with S256 only."""

import base64
import hashlib
import re

from app.oidc.errors import OAuthError
from app.oidc.parameters import Parameters

METHOD = "S256"


def read_challenge(given: Parameters, *, is_required: bool) -> str | None:
    challenge, method = given.get("code_challenge"), given.get("code_challenge_method")
    if not (challenge or method or is_required):
        return None
    if method != METHOD or not re.fullmatch("[A-Za-z0-9_-]{43}", challenge or ""):
        fault = "Send a PKCE code_challenge, with code_challenge_method=S256."
        raise OAuthError("invalid_request", fault, "pkce", METHOD, method or "")
    return challenge


def verify(challenge: str | None, verifier: str | None) -> None:
    """A verifier for a code that had no challenge is a downgrade attack (RFC 9700, 4.8)."""
    if challenge != (verifier and _challenge_of(verifier)):
        fault = "The code_verifier does not belong to the request's code_challenge."
        expected = "the challenge's verifier" if challenge else "none"
        raise OAuthError("invalid_grant", fault, "pkce", expected, "another" if verifier else "")


def _challenge_of(verifier: str) -> str:
    hashed = hashlib.sha256(verifier.encode(errors="replace")).digest()
    return base64.urlsafe_b64encode(hashed).decode().rstrip("=")
