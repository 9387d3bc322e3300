"""The token endpoint: redeeming a code, and refreshing."""

from datetime import timedelta

from app.database.transaction import Db
from app.models import Application, Grant
from app.models.application import GrantTokenKind
from app.oidc import claims, jose, pkce
from app.oidc.errors import OAuthError
from app.oidc.parameters import Parameters
from app.services.base.runtime import Runtime
from app.services.oidc import issued_tokens, signing_keys
from app.services.oidc.issued_tokens import ACCESS_LIFETIME, CODE_LIFETIME, Held
from app.services.sessions import grants
from app.terms import Json

_REUSE_WINDOW = timedelta(seconds=30)
"""For a replaced refresh token, since a client may refresh from several requests at once."""
_GRANT_TYPES: dict[str, tuple[str, GrantTokenKind]] = {
    "authorization_code": ("code", "code"),
    "refresh_token": ("refresh_token", "refresh"),
}


async def answer(rt: Runtime, application: Application, form: Parameters) -> Json:
    if (grant_type := form.require("grant_type")) not in _GRANT_TYPES:
        fault, known = "This grant_type is not supported.", " or ".join(_GRANT_TYPES)
        raise OAuthError("unsupported_grant_type", fault, "grant_type", known, grant_type)
    name, kind = _GRANT_TYPES[grant_type]
    async with rt.database.write() as db:
        held = await issued_tokens.find(db, form.require(name), kind, lock=True)
        if not (held and held.application.id == application.id and held.is_live(rt)):
            fault = f"The {name} is unknown, or the sign-in that gave it has ended."
            advice = "This is usual after a sign-out. The application should sign them in again."
            raise OAuthError("invalid_grant", fault, name, "a live one", "another", advice)
        used_at = held.token.used_at
        if used_at is None or (kind == "refresh" and rt.clock() < used_at + _REUSE_WINDOW):
            return await (_redeem if kind == "code" else _refresh)(rt, db, held, form)
        # A replay: one of its two holders has stolen it, and we cannot tell which.
        await grants.end_where(db, Grant.id == held.grant.id)
    fault = f"The {name} has been used before, so all that it gave is revoked."
    raise OAuthError("invalid_grant", fault, "replay", "its first use", "a later one")


async def _redeem(rt: Runtime, db: Db, held: Held, form: Parameters) -> Json:
    grant, now = held.grant, rt.clock()
    if now >= grant.created_at + CODE_LIFETIME:
        age = f"{(now - grant.created_at).total_seconds():.0f} seconds old"
        raise OAuthError("invalid_grant", "The code has expired.", "code", "under a minute", age)
    if (uri := form.get("redirect_uri")) != grant.redirect_uri:
        fault = "The redirect_uri differs from the one in the authorization request."
        raise OAuthError("invalid_grant", fault, "redirect_uri", grant.redirect_uri, uri or "")
    pkce.verify(grant.code_challenge, form.get("code_verifier"))
    held.token.used_at, grant.is_redeemed = now, True
    nonce = {"nonce": grant.nonce} if grant.nonce else {}
    return await _tokens(rt, db, held, grant.scope, _new_refresh_token(db, grant), nonce)


async def _refresh(rt: Runtime, db: Db, held: Held, form: Parameters) -> Json:
    scope, token = (
        claims.narrowed(held.grant.scope, form.get("scope")),
        form.require("refresh_token"),
    )
    if held.application.public:  # No secret binds its token, so that is rotated (RFC 9700, 4.14).
        held.token.used_at = held.token.used_at or rt.clock()
        token = _new_refresh_token(db, held.grant)
    return await _tokens(rt, db, held, scope, token, {})


def _new_refresh_token(db: Db, grant: Grant) -> str:
    return issued_tokens.add(db, grant, "refresh", grant.scope, grant.expires_at)


async def _tokens(
    rt: Runtime, db: Db, held: Held, scope: str, refresh_token: str, further_claims: Json
) -> Json:
    now = rt.clock()
    end = min(now + ACCESS_LIFETIME, held.end)
    id_token = {
        "iss": rt.settings.base_url,
        "aud": held.application.client_id,
        "iat": int(now.timestamp()),
        "exp": int(end.timestamp()),
        "sid": held.session.id,
        **held.grant.authentication,
        **await issued_tokens.claims_of(db, held, scope),
        **further_claims,
    }
    return {
        "token_type": "Bearer",
        "access_token": issued_tokens.add(db, held.grant, "access", scope, end),
        "expires_in": int((end - now).total_seconds()),
        "refresh_token": refresh_token,
        "id_token": jose.sign(await signing_keys.current(rt, db), jose.ID_TOKEN, id_token),
        "scope": scope,
    }
