"""Making, listing and revoking the named tokens that programs send. Only hashes are stored."""

from datetime import datetime
from functools import partial

from sqlalchemy import delete, select

from app import tokens
from app.errors import FieldError, InvalidInput, NotFound
from app.models import ApiToken, Connection
from app.schemas.common import Page, PageQuery
from app.schemas.tokens import CreatedToken, NewToken, TokenView
from app.services.base import events, paging
from app.services.base.events import Actor
from app.services.base.runtime import Runtime
from app.services.people import membership
from app.terms import DEFAULT_CONNECTION

KIND = "api"


def label(token: ApiToken) -> str:
    """With the ID, since a token and its replacement may share a name."""
    return f'token "{token.name}" (#{token.id})'


def is_expired(token: ApiToken, now: datetime) -> bool:
    return token.expires_at is not None and token.expires_at <= now


async def create(rt: Runtime, given: NewToken, actor: Actor) -> CreatedToken:
    now, secret = rt.clock(), tokens.new_token(KIND)
    token = ApiToken(
        digest=tokens.digest(secret),
        name=given.name,
        scope=given.scope,
        connection=_connection(given),
        created_at=now,
        created_by=actor.name,
        expires_at=given.expires_at,
    )
    if is_expired(token, now):
        raise InvalidInput(FieldError("expires_at", "must be in the future"))
    async with rt.database.write() as db:
        # Held, so that the token cannot outlive a connection that is being deleted.
        if token.connection and not await db.get(
            Connection, token.connection, with_for_update={"read": True}
        ):
            raise membership.unknown_connection()
        db.add(token)
        await db.flush()
        await db.refresh(token)  # So that the answer has its times in UTC.
        summary = f"Created the {label(token)}, of scope {token.scope}"
        events.record_change(rt, db, actor, "token_created", summary)
        return CreatedToken(token=secret, **dict(_view(now, token)))


async def list_tokens(rt: Runtime, query: PageQuery) -> Page[TokenView]:
    view = partial(_view, rt.clock())
    async with rt.database.read() as db:
        return await paging.newest_first(db, select(ApiToken), ApiToken.id, query, view)


async def revoke(rt: Runtime, token_id: int, actor: Actor) -> None:
    async with rt.database.write() as db:
        token = await db.scalar(delete(ApiToken).where(ApiToken.id == token_id).returning(ApiToken))
        if token is None:
            raise NotFound("There is no such token. It may have been revoked already.")
        events.record_change(rt, db, actor, "token_revoked", f"Revoked the {label(token)}")


def _connection(given: NewToken) -> str | None:
    if given.scope != "scim":
        if given.connection:
            raise InvalidInput(FieldError("connection", "only a token of scope scim has one"))
        return None
    return given.connection or DEFAULT_CONNECTION


def _view(now: datetime, token: ApiToken) -> TokenView:
    stored = {name: getattr(token, name) for name in TokenView.model_fields.keys() - {"is_expired"}}
    return TokenView(is_expired=is_expired(token, now), **stored)
