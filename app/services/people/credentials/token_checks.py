"""Authenticating a bearer token, named or from the environment, and checking its scope."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta

from sqlalchemy import bindparam, select, update
from sqlalchemy.orm import InstrumentedAttribute

from app import tokens
from app.database.prepared import Prepared
from app.errors import Forbidden, Unauthenticated
from app.models import ApiToken
from app.services.base.audit import Actor
from app.services.base.runtime import Runtime
from app.services.people.credentials import api_tokens, refused_tokens
from app.terms import Scope

ADMIN_TOKEN = "admin token"
SITE_TOKEN = "site token"
_LAST_USE_PRECISION = timedelta(minutes=1)
_BY_DIGEST = Prepared(select(ApiToken).where(ApiToken.digest == bindparam("key")))
_ADMIN_ACCESS, _SCIM, _EXCHANGE = "admin access", "SCIM", "the code exchange"


@dataclass(frozen=True, slots=True)
class TokenBearer:
    name: str
    """The actor's name in the audit log."""
    token: ApiToken | None = None
    """None for one from the environment."""

    @property
    def connection(self) -> str | None:
        return self.token.connection if self.token else None

    def as_actor(self, address: str | None) -> Actor:
        maker = self.token.created_by_user_id if self.token else None
        return Actor(self.name, address, token_maker_id=maker)


async def require(
    rt: Runtime, secret: str | None, scopes: Sequence[Scope], address: str | None
) -> TokenBearer:
    """Return the token's holder, or raise unless it has one of these scopes.

    The admin and site tokens need no database, so metrics can be read while it is down.
    """
    needs = f"This needs a token of scope {' or '.join(scopes)}."
    if not secret:
        raise Unauthenticated(needs)
    if "admin" in scopes and tokens.same(secret, rt.vault.admin_token):
        return TokenBearer(ADMIN_TOKEN)
    if "site" in scopes and tokens.same(secret, rt.vault.site_token):
        return TokenBearer(SITE_TOKEN)
    place = _ADMIN_ACCESS if "admin" in scopes else _SCIM if "scim" in scopes else _EXCHANGE
    token = await _find(rt, secret)
    if token is None or api_tokens.is_expired(token, rt.clock()):
        await _record_refusal(rt, secret, token, address, place)
        if token and token.scope in scopes:
            await _note_time(rt, token, ApiToken.last_refused_at)
        raise Unauthenticated(f"This token has expired. {needs}" if token else needs)
    holder = TokenBearer(api_tokens.label(token), token)
    if token.scope not in scopes:
        summary = f"Refused {place} to the {holder.name}, whose scope is {token.scope}"
        actor = holder.as_actor(address)
        await refused_tokens.record_known(rt, summary, actor, Forbidden.code, token.connection)
        raise Forbidden(f"This token has the scope {token.scope}. {needs}")
    await _note_time(rt, token, ApiToken.last_used_at)
    return holder


async def for_directory(rt: Runtime, secret: str | None, address: str | None) -> TokenBearer:
    """The holder of a token of scope `scim`, whose `connection` is all that it may act on."""
    return await require(rt, secret, ("scim",), address)


def is_named(secret: str) -> bool:
    return secret.startswith(f"sd_{api_tokens.KIND}_")


async def record_refusal(rt: Runtime, secret: str, address: str | None, place: str) -> None:
    await _record_refusal(rt, secret, await _find(rt, secret), address, place)


async def _record_refusal(
    rt: Runtime, secret: str, token: ApiToken | None, address: str | None, place: str
) -> None:
    """Audit the refusal, naming the token if it is ours.

    No part of the secret is recorded, since it may be a mistyped real one.
    """
    if token:
        holder = TokenBearer(api_tokens.label(token), token)
    elif tokens.same(secret, rt.vault.site_token):
        holder = TokenBearer(SITE_TOKEN)
    elif tokens.same(secret, rt.vault.admin_token):
        holder = TokenBearer(ADMIN_TOKEN)
    else:
        wrong = "a wrong token" if place in (_SCIM, _EXCHANGE) else "a wrong admin token"
        what = "a revoked or unknown API token" if is_named(secret) else wrong
        summary = f"Refused {place} to {what}"
        await refused_tokens.record_unknown(rt, summary, address, at_scim=place == _SCIM)
        return
    state = "expired " if token and api_tokens.is_expired(token, rt.clock()) else ""
    summary, actor = f"Refused {place} to the {state}{holder.name}", holder.as_actor(address)
    await refused_tokens.record_known(rt, summary, actor, Unauthenticated.code, holder.connection)


async def _find(rt: Runtime, secret: str) -> ApiToken | None:
    """Never cached, so that revoking a token takes effect on all replicas at once."""
    if not is_named(secret):
        return None
    rows = await rt.database.fetch(_BY_DIGEST, key=tokens.digest(secret))
    return ApiToken.from_row(rows[0]) if rows else None


async def _note_time(
    rt: Runtime, token: ApiToken, column: InstrumentedAttribute[datetime | None]
) -> None:
    now, last = rt.clock(), getattr(token, column.key)
    if last is None or now - last >= _LAST_USE_PRECISION:
        async with rt.database.write() as db:
            await db.execute(update(ApiToken).where(ApiToken.id == token.id).values({column: now}))
