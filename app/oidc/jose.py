"""Keys and signed tokens. joserfc is loaded on first use."""

from collections.abc import Sequence
from functools import lru_cache
from typing import TYPE_CHECKING, Any, NamedTuple, cast

from app.terms import Json

if TYPE_CHECKING:
    from joserfc.jwk import RSAKey

ALGORITHM = "RS256"  # The one that every client can verify.
ID_TOKEN, LOGOUT_TOKEN = "JWT", "logout+jwt"
LOGOUT_EVENT = "http://schemas.openid.net/event/backchannel-logout"


class PrivateKey(NamedTuple):
    kid: str
    pem: bytes


def new_key() -> tuple[PrivateKey, Json]:
    """Also returns the public half, as a JWK."""
    from joserfc.jwk import RSAKey

    key = RSAKey.generate_key(2048)
    public: Json = {**key.as_dict(private=False), "use": "sig", "alg": ALGORITHM}
    kid = key.thumbprint()
    return PrivateKey(kid, key.as_pem(private=True)), public | {"kid": kid}


@lru_cache(maxsize=2)
def _loaded(pem: bytes) -> "RSAKey":
    """Loading checks the key, which takes far longer than signing."""
    from joserfc.jwk import RSAKey

    return RSAKey.import_key(pem)


def sign(key: PrivateKey, typ: str, claims: Json) -> str:
    from joserfc import jwt

    return jwt.encode({"alg": ALGORITHM, "kid": key.kid, "typ": typ}, claims, _loaded(key.pem))


def verified_hint(id_token: str, public_keys: Sequence[Json], issuer: str) -> Json | None:
    """The claims of an ID token of ours. As a hint, it may have expired."""
    from joserfc import jwt
    from joserfc.errors import JoseError
    from joserfc.jwk import KeySet

    try:
        keys = KeySet.import_key_set({"keys": cast("list[Any]", public_keys)})
        token = jwt.decode(id_token, keys, algorithms=[ALGORITHM])
    except (JoseError, ValueError, TypeError):
        return None
    is_ours = token.header.get("typ") == ID_TOKEN and token.claims.get("iss") == issuer
    return token.claims if is_ours else None
