"""Which claims each scope gives (OpenID Connect Core, 5.4)."""

from collections.abc import Mapping

from app.oidc.errors import OAuthError
from app.terms import Json

SCOPES = {
    "openid": ("sub",),
    "profile": ("preferred_username", "name", "given_name", "family_name", "groups", "connection"),
    "email": ("email", "email_verified"),
}


def within(scope: str, claims: Mapping[str, object]) -> Json:
    """A claim with no value is left out (5.3.2)."""
    names = (name for each in scope.split() for name in SCOPES[each])
    return {name: claims[name] for name in names if claims[name] != ""}


def narrowed(granted: str, asked: str | None) -> str:
    """For a refresh. Scopes that we do not know are ignored, as they were at first."""
    known = [each for each in SCOPES if each in (asked or granted).split() or each == "openid"]
    if not set(known) <= set(granted.split()):
        fault = "A refresh cannot add a scope."
        raise OAuthError("invalid_scope", fault, "scope", granted, " ".join(known))
    return " ".join(known)
