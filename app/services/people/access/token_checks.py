"""What a program's token opens, whether it is a named one or one from the environment."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import timedelta

from sqlalchemy import bindparam, select, update

from app import tokens
from app.database.prepared import Prepared
from app.errors import Forbidden, Unauthenticated
from app.models import ApiToken
from app.services.base.runtime import Runtime
from app.services.people.access import api_tokens, wrong_tokens
from app.terms import Scope

ADMIN_TOKEN = "admin token"
_LAST_USE_PRECISION = timedelta(minutes=1)
_BY_DIGEST = Prepared(select(ApiToken).where(ApiToken.digest == bindparam("key")))


@dataclass(frozen=True, slots=True)
class Holder:
    name: str
    """As events give it."""
    connection: str | None = None


async def require(
    rt: Runtime, secret: str | None, scopes: Sequence[Scope], address: str | None
) -> Holder:
    """Who holds this token, which must have one of these scopes.

    The environment's two need no database, so metrics can be read while it is down.
    """
    needs = f"This needs a token of scope {' or '.join(scopes)}."
    if not secret:
        raise Unauthenticated(needs)
    if "admin" in scopes and tokens.same(secret, rt.vault.admin_token):
        return Holder(ADMIN_TOKEN)
    if "site" in scopes and tokens.same(secret, rt.vault.site_token):
        return Holder("site token")
    token = await _find(rt, secret)
    if token is None or api_tokens.is_expired(token, rt.clock()):
        if "admin" in scopes:
            await record_refusal(rt, secret, address)
        raise Unauthenticated(f"This token has expired. {needs}" if token else needs)
    if token.scope not in scopes:
        raise Forbidden(f"This token has the scope {token.scope}. {needs}")
    await _note_use(rt, token)
    return Holder(api_tokens.label(token), token.connection)


async def for_directory(rt: Runtime, secret: str | None, address: str | None) -> Holder:
    """The holder of a token of scope `scim`, whose `connection` is all that it may act on."""
    return await require(rt, secret, ("scim",), address)


def is_named(secret: str) -> bool:
    return secret.startswith(f"sd_{api_tokens.KIND}_")


async def record_refusal(
    rt: Runtime, secret: str, address: str | None, place: str = "admin access"
) -> None:
    """Say which of our tokens it was, if any. No part of it is kept: it may be a near miss."""
    if tokens.same(secret, rt.vault.site_token):
        what = "the site token"
    elif token := await _find(rt, secret):
        state = "expired " if api_tokens.is_expired(token, rt.clock()) else ""
        what = f"the {state}{api_tokens.label(token)}"
    else:
        what = "a revoked or unknown API token" if is_named(secret) else "a wrong admin token"
    await wrong_tokens.record(rt, f"Refused {place} to {what}", address)


async def _find(rt: Runtime, secret: str) -> ApiToken | None:
    """Asked of the database every time, so that a revoked token is over everywhere at once."""
    if not is_named(secret):
        return None
    rows = await rt.database.fetch(_BY_DIGEST, key=tokens.digest(secret))
    return ApiToken.from_row(rows[0]) if rows else None


async def _note_use(rt: Runtime, token: ApiToken) -> None:
    now = rt.clock()
    if token.last_used_at is None or now - token.last_used_at >= _LAST_USE_PRECISION:
        async with rt.database.write() as db:
            await db.execute(
                update(ApiToken).where(ApiToken.id == token.id).values(last_used_at=now)
            )
