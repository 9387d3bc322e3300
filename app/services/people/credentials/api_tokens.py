"""Making, listing and revoking the named tokens that programs send. Only hashes are stored."""

from datetime import datetime
from functools import partial

from sqlalchemy import ColumnElement, delete, exists, select, update

from app import tokens
from app.database.transaction import Db
from app.errors import FieldError, InvalidInput, NotFound
from app.models import ApiToken, Connection, SetupLink, Site, User
from app.schemas.api_tokens import CreatedToken, NewToken, TokenView
from app.schemas.common import Page, PageQuery
from app.services.base import admin_rights, audit, pagination
from app.services.base.audit import Actor
from app.services.base.connection_policy import require_idp
from app.services.base.runtime import Runtime
from app.services.base.site import load_site
from app.services.people import membership
from app.terms import DEFAULT_CONNECTION

KIND = "api"
LABEL_PREFIX = 'token "'


def label(token: ApiToken) -> str:
    """The token's name in the audit log. It has the ID, since a replacement may share the name."""
    return f'{LABEL_PREFIX}{token.name}" (#{token.id})'


def is_expired(token: ApiToken, now: datetime) -> bool:
    return token.expires_at is not None and token.expires_at <= now


def is_orphaned(site: Site) -> ColumnElement[bool]:
    """Whether a token's maker is known, and is no longer an admin who may sign in."""
    maker = ApiToken.created_by_user_id
    return maker.is_not(None) & ~exists().where(User.id == maker, admin_rights.is_admin(site))


async def create(rt: Runtime, given: NewToken, actor: Actor) -> CreatedToken:
    now, secret = rt.clock(), tokens.new_token(KIND)
    token = ApiToken(
        digest=tokens.digest(secret),
        name=given.name,
        scope=given.scope,
        connection=_connection(given),
        created_at=now,
        created_by=actor.name,
        created_by_user_id=actor.user_id or actor.token_maker_id,
        expires_at=given.expires_at,
    )
    if is_expired(token, now):
        raise InvalidInput(FieldError("expires_at", "must be in the future"))
    async with rt.database.write() as db:
        # Lock the connection, so that a concurrent deletion cannot leave this token behind.
        if token.connection:
            connection = await db.get(Connection, token.connection, with_for_update={"read": True})
            if connection is None:
                raise membership.unknown_connection()
            require_idp(connection)
        db.add(token)
        await db.flush()
        await db.refresh(token)  # So that the answer has its times in UTC.
        summary = f"Created the {label(token)}, of scope {token.scope}"
        audit.record_change(rt, db, actor, "token_created", summary)
        orphaned = select(is_orphaned(await load_site(db))).where(ApiToken.id == token.id)
        view = _view(now, token, (await db.scalars(orphaned)).one())
        return CreatedToken(token=secret, **dict(view))


async def list_tokens(rt: Runtime, query: PageQuery) -> Page[TokenView]:
    view = partial(_view, rt.clock())
    async with rt.database.read() as db:
        rows = select(ApiToken, is_orphaned(await load_site(db)))
        return await pagination.newest_first(db, rows, ApiToken.id, query, view)


async def revoke(rt: Runtime, token_id: int, actor: Actor) -> None:
    async with rt.database.write() as db:
        token = await db.scalar(delete(ApiToken).where(ApiToken.id == token_id).returning(ApiToken))
        if token is None:
            raise NotFound("There is no such token. It may have been revoked already.")
        audit.record_change(rt, db, actor, "token_revoked", f"Revoked the {label(token)}")


async def follow_merge(db: Db, duplicate_id: int, survivor_id: int) -> None:
    """Reassign a duplicate's tokens, set-up links and audited actions to the surviving user."""
    for model in (ApiToken, SetupLink):
        made = update(model).where(model.created_by_user_id == duplicate_id)
        await db.execute(made.values(created_by_user_id=survivor_id))
    await audit.follow_merge(db, duplicate_id, survivor_id)


def _connection(given: NewToken) -> str | None:
    if given.scope != "scim":
        if given.connection:
            raise InvalidInput(FieldError("connection", "only a token of scope scim has one"))
        return None
    return given.connection or DEFAULT_CONNECTION


def _view(now: datetime, token: ApiToken, orphaned: bool) -> TokenView:
    derived = {"is_expired": is_expired(token, now), "is_orphaned": orphaned}
    stored = {name: getattr(token, name) for name in TokenView.model_fields.keys() - derived}
    return TokenView.model_validate(stored | derived)
