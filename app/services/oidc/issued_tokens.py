"""Codes, access tokens and refresh tokens. Each use asks the access decision again."""

from datetime import datetime, timedelta
from typing import NamedTuple

from sqlalchemy import delete, exists, or_, select

from app import tokens
from app.database.transaction import Db
from app.models import Application, DirectoryEmail, Grant, GrantToken, Session, User
from app.models.application import GrantTokenKind
from app.oidc import claims
from app.oidc.errors import OAuthError
from app.services.base.runtime import Runtime
from app.terms import DEFAULT_CONNECTION, Json

CODE_LIFETIME = timedelta(minutes=1)
ACCESS_LIFETIME = timedelta(minutes=10)


class Held(NamedTuple):
    """A token, and all that it depends on."""

    token: GrantToken
    grant: Grant
    application: Application
    session: Session
    user: User

    @property
    def end(self) -> datetime:
        """Of the grant."""
        limit = self.session.grants_until or self.session.absolute_end
        return min(filter(None, (self.grant.expires_at, limit, self.user.access_ends_at)))

    def is_live(self, rt: Runtime) -> bool:
        user = self.user
        return (
            rt.clock() < min(self.end, self.token.expires_at)
            and user.access_reason is None
            and (rt.settings.available or user.connection == DEFAULT_CONNECTION)
            and self.application.admits(user.connection, user.permission_group)
        )


def add(db: Db, grant: Grant, kind: GrantTokenKind, scope: str, expires_at: datetime) -> str:
    token = tokens.new_token(kind)
    db.append(
        GrantToken,
        digest=tokens.digest(token),
        grant_id=grant.id,
        kind=kind,
        scope=scope,
        expires_at=expires_at,
        used_at=None,
    )
    return token


async def find(db: Db, token: str, *kinds: GrantTokenKind, lock: bool = False) -> Held | None:
    is_it = (GrantToken.digest == tokens.digest(token)) & GrantToken.kind.in_(kinds)
    if lock:  # By itself, so that the query below sees what the lock's last holder did.
        owner = select(GrantToken.grant_id).where(is_it)
        await db.execute(select(Grant.id).where(Grant.id.in_(owner)).with_for_update())
    held = (
        select(GrantToken, Grant, Application, Session, User)
        .select_from(GrantToken)
        .join(Grant)
        .join(Application)
        .join(Session, Session.id == Grant.session_id)
        .join(User, User.id == Session.user_id)
    )
    row = (await db.execute(held.where(is_it))).first()
    return Held(*row) if row else None


async def claims_of(db: Db, held: Held, scope: str) -> Json:
    user = held.user
    return claims.within(
        scope,
        {
            "sub": str(user.id),
            "preferred_username": user.login_id,
            "name": user.name,
            "given_name": user.firstname,
            "family_name": user.lastname,
            "groups": [user.permission_group],
            "connection": user.connection,
            "email": user.email,
            "email_verified": "email" in scope.split() and await _email_is_verified(db, held),
        },
    )


async def _email_is_verified(db: Db, held: Held) -> bool:
    """Applications link accounts by email, so a wrong `true` hands over someone's account."""
    user, key = held.user, held.user.email_key
    in_directory = exists().where(
        DirectoryEmail.user_id == user.id, DirectoryEmail.value_key == key
    )
    is_shared = exists().where(
        User.id != user.id, or_(User.email_key == key, User.login_key == key)
    )
    listed, shared = (await db.execute(select(in_directory, is_shared))).one()
    return not shared and (
        listed or key in (user.proven_email_key, held.session.asserted_email_key)
    )


async def userinfo(rt: Runtime, access_token: str) -> Json:
    async with rt.database.read() as db:
        held = await find(db, access_token, "access")
        if not (held and held.is_live(rt)):
            raise OAuthError("invalid_token", "The access token is unknown or has ended.", "token")
        return await claims_of(db, held, held.token.scope)


async def introspect(rt: Runtime, application: Application, token: str) -> Json:
    """RFC 7662. An application learns nothing of another's tokens."""
    if application.public:
        fault = "A public client cannot introspect."
        raise OAuthError("invalid_client", fault, "client", "one with a secret", "a public one")
    async with rt.database.read() as db:
        held = await find(db, token, "access", "refresh")
    if not (held and held.application.id == application.id and held.is_live(rt)):
        return {"active": False}
    return {
        "active": True,
        "iss": rt.settings.base_url,
        "client_id": application.client_id,
        "sub": str(held.user.id),
        "username": held.user.login_id,
        "scope": held.token.scope,
        "exp": int(min(held.end, held.token.expires_at).timestamp()),
        **({"token_type": "Bearer"} if held.token.kind == "access" else {}),
    }


async def revoke(rt: Runtime, application: Application, token: str) -> None:
    """RFC 7009. A refresh token takes the rest with it. The grant stays, for its logout."""
    async with rt.database.write() as db:
        held = await find(db, token, "access", "refresh", lock=True)
        if held is None:
            return
        if held.application.id != application.id:
            fault = "The token belongs to another application."
            raise OAuthError("invalid_grant", fault, "token", "its own", "another's")
        gone = delete(GrantToken).where(GrantToken.grant_id == held.grant.id)
        if held.token.kind == "access":
            gone = gone.where(GrantToken.digest == held.token.digest)
        await db.execute(gone)
