"""The names by which the IdP knows a session, and by which it can end one."""

from collections.abc import Collection, Sequence
from dataclasses import fields
from datetime import datetime

from sqlalchemy import bindparam, or_, select

from app import tokens
from app.database.batchable import BatchableDb
from app.database.prepared import Prepared, Step
from app.database.transaction import Db
from app.models import Logout, Session
from app.saml.logout import VerifiedLogoutRequest
from app.saml.trust import NameId, VerifiedAssertion
from app.services.sessions import browsers
from app.services.sessions.authentication import IdpSession
from app.terms import DEFAULT_CONNECTION, Json

_NAME_ID_PARTS = [each.name for each in fields(NameId)]  # `asdict` would copy each, slowly.
_SINCE = select(Logout.indexes).where(
    Logout.subject_key == bindparam("key"), Logout.received_at > bindparam("since")
)
_LOGOUTS_SINCE = Prepared(_SINCE)
_ANY_LOGOUT_SINCE = Prepared(_SINCE.with_only_columns(Logout.id).limit(1))


def scoped(connection: str, issuer: str, name: str) -> str:
    """A key for something that an IdP names. Two connections may have the same issuer."""
    own = () if connection == DEFAULT_CONNECTION else (connection,)  # As its stored keys were made.
    return tokens.digest(*own, issuer, name)


def _key(connection: str, issuer: str, name_id: NameId) -> str:
    return scoped(connection, issuer, name_id.value.strip())


def idp_session_of(connection: str, assertion: VerifiedAssertion) -> IdpSession | None:
    if assertion.name_id is None:
        return None
    subject = {
        "issuer": assertion.issuer,
        "name_id": {part: getattr(assertion.name_id, part) for part in _NAME_ID_PARTS},
        "indexes": list(assertion.session_indexes),
    }
    return IdpSession(_key(connection, assertion.issuer, assertion.name_id), subject)


def _overlap(asked: Collection[str], ours: Collection[str]) -> bool:
    """With no index on either side, sessions cannot be told apart, so all are meant."""
    return not (asked and ours) or any(index.strip() in asked for index in ours)


async def log_out(
    db: Db, connection: str, issuer: str, request: VerifiedLogoutRequest, now: datetime
) -> list[Session]:
    """Note the request, and return the sessions that it names and their browsers' others."""
    key, asked = _key(connection, issuer, request.name_id), request.session_indexes
    await db.lock(key)  # Or a sign-in under way would miss this, and this would miss its session.
    db.add(
        Logout(
            subject_key=key,
            indexes=sorted(asked),
            received_at=now,
            expires_at=request.remember_until,
        )
    )
    of_subject = select(Session).where(
        or_(Session.subject_key == key, Session.first_subject_key == key)
    )
    named = [
        session
        for session in await db.scalars(of_subject)
        if any(
            request.names(NameId(**subject["name_id"])) and _overlap(asked, subject["indexes"])
            for subject in session.subjects
        )
    ]
    return await browsers.lock_with_others(db, named)


def latest(sessions: Sequence[Session]) -> Json | None:
    """What the IdP last called one browser's sessions. A renewal tells every one that is going."""
    named = [session for session in sessions if session.subjects]
    # A tool's session is made later than the one whose names it copies.
    newest = max(named, key=lambda each: (not each.tool, each.created_at), default=None)
    return newest.subjects[-1] if newest else None


def key_of(connection: str, assertion: VerifiedAssertion) -> str | None:
    """A sign-in shares this lock, and a logout takes it, or one could miss the other."""
    return _key(connection, assertion.issuer, assertion.name_id) if assertion.name_id else None


def any_logout(key: str, since: datetime) -> Step:
    return _ANY_LOGOUT_SINCE.given(key=key, since=since)


async def is_logged_out(
    db: BatchableDb, key: str, assertion: VerifiedAssertion, since: datetime
) -> bool:
    """A logout holds for an assertion that was still on its way (SAML core, 3.7.3.1)."""
    logouts = await db.run(_LOGOUTS_SINCE, key=key, since=since)
    return any(_overlap(each["indexes"], assertion.session_indexes) for each in logouts)
