"""The provider's metadata (OpenID Connect Discovery, 3)."""

from app.oidc import claims, jose, pkce
from app.terms import Json

_WITH_A_SECRET = ["client_secret_basic", "client_secret_post"]


def metadata(issuer: str) -> Json:
    of_scopes = [name for names in claims.SCOPES.values() for name in names]
    return {
        "issuer": issuer,
        "authorization_endpoint": f"{issuer}/oidc/authorize",
        "token_endpoint": f"{issuer}/oidc/token",
        "userinfo_endpoint": f"{issuer}/oidc/userinfo",
        "jwks_uri": f"{issuer}/oidc/jwks",
        "revocation_endpoint": f"{issuer}/oidc/revoke",
        "introspection_endpoint": f"{issuer}/oidc/introspect",
        "end_session_endpoint": f"{issuer}/oidc/logout",
        "scopes_supported": list(claims.SCOPES),
        "claims_supported": [*of_scopes, "iss", "sid", "auth_time", "acr", "amr"],
        "response_types_supported": ["code"],
        "response_modes_supported": ["query"],
        "grant_types_supported": ["authorization_code", "refresh_token"],
        "subject_types_supported": ["public"],
        "id_token_signing_alg_values_supported": [jose.ALGORITHM],
        "code_challenge_methods_supported": [pkce.METHOD],
        "token_endpoint_auth_methods_supported": [*_WITH_A_SECRET, "none"],
        "revocation_endpoint_auth_methods_supported": [*_WITH_A_SECRET, "none"],
        "introspection_endpoint_auth_methods_supported": _WITH_A_SECRET,
        "request_uri_parameter_supported": False,  # Its default is true.
        "authorization_response_iss_parameter_supported": True,
        "backchannel_logout_supported": True,
        "backchannel_logout_session_supported": True,
    }
