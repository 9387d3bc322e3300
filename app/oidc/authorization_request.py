"""The authorization request (OpenID Connect Core, 3.1.2)."""

import re
from dataclasses import dataclass
from datetime import datetime

from app.oidc import claims, pkce
from app.oidc.errors import OAuthError
from app.oidc.parameters import Parameters


@dataclass(frozen=True, slots=True)
class AuthorizationRequest:
    scope: str
    nonce: str | None
    code_challenge: str | None
    prompt: frozenset[str]
    max_age: int | None
    login_hint: str | None
    id_token_hint: str | None

    def needs_credentials(self, auth_time: datetime | None, now: datetime) -> bool:
        if self.prompt & {"login", "select_account"} or self.max_age == 0:
            return True
        if self.max_age is None:
            return False
        return auth_time is None or (now - auth_time).total_seconds() > self.max_age


def read(given: Parameters, *, is_public: bool) -> AuthorizationRequest:
    """The caller has checked `client_id` and `redirect_uri`, so an error may be sent there."""
    for name in ("request", "request_uri", "registration"):
        if given.get(name):
            fault = f"The {name} parameter is not supported."
            raise OAuthError(f"{name}_not_supported", fault, name, "none", "one")
    if (kind := given.require("response_type")) != "code":
        fault = "Use the authorization code flow."
        raise OAuthError("unsupported_response_type", fault, "response_type", "code", kind)
    if (mode := given.get("response_mode") or "query") != "query":
        fault = "Use response_mode=query."
        raise OAuthError("invalid_request", fault, "response_mode", "query", mode)
    if "openid" not in (scopes := (given.get("scope") or "").split()):
        fault = "Ask for the scope openid."
        raise OAuthError("invalid_scope", fault, "scope", "openid", " ".join(scopes))
    prompt = frozenset((given.get("prompt") or "").split())
    if "none" in prompt and len(prompt) > 1:
        fault = "prompt=none goes with no other value."
        raise OAuthError("invalid_request", fault, "prompt", "none", " ".join(sorted(prompt)))
    if (max_age := given.get("max_age")) and not re.fullmatch("[0-9]{1,12}", max_age):
        fault = "max_age must be a whole number of seconds."
        raise OAuthError("invalid_request", fault, "max_age", "a number", max_age)
    return AuthorizationRequest(
        scope=" ".join(each for each in claims.SCOPES if each in scopes),
        nonce=given.get("nonce"),
        code_challenge=pkce.read_challenge(given, is_required=is_public),
        prompt=prompt,
        max_age=int(max_age) if max_age else None,
        login_hint=given.get("login_hint"),
        id_token_hint=given.get("id_token_hint"),
    )
