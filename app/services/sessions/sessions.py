"""Opening and ending sessions."""

import secrets
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta

from sqlalchemy import ColumnElement, bindparam, delete, false, select

from app import tokens
from app.database.batchable import BatchableDb
from app.database.prepared import Prepared
from app.database.transaction import Db
from app.errors import InvalidCode
from app.models import Session, SessionToken, Site, User
from app.schemas.sessions import SessionGrant, SessionView
from app.schemas.users import UserView
from app.services.base import tickets
from app.services.base.callers import Caller
from app.services.base.runtime import Runtime
from app.services.delivery.webhooks import webhook_outbox
from app.services.sessions import browsers
from app.services.sessions.authentication import Authentication, IdpSession
from app.urls import with_query

RENEWABLE_AFTER_EXPIRY = timedelta(hours=24)
"""An expired session admits no one, but for this long the IdP can still renew it."""
MAX_RENEWAL_LEAD = timedelta(minutes=5)
_RECENT_SUBJECTS_KEPT = 10

_BY_TOKEN = select(Session).join(SessionToken).where(SessionToken.digest == bindparam("key"))
_BROWSER_KEY = Prepared(_BY_TOKEN.with_only_columns(Session.browser_key))


@dataclass(frozen=True, slots=True)
class Landing:
    """A browser that has just signed in: its cookie, and where it goes next."""

    token: str
    url: str


async def find(db: Db, token: str | None) -> Session | None:
    """The token's session, however long ago it expired."""
    return await db.scalar(_BY_TOKEN, {"key": tokens.digest(token)}) if token else None


async def find_renewable(db: Db, token: str | None, now: datetime) -> Session | None:
    session = await find(db, token)
    return session if session and now - session.expires_at < RENEWABLE_AFTER_EXPIRY else None


async def earlier_browser_key(db: BatchableDb, token: str | None) -> str | None:
    """The key of the session whose cookie a new sign-in is about to replace."""
    rows = await db.run(_BROWSER_KEY, key=tokens.digest(token)) if token else []
    return rows[0]["browser_key"] if rows else None


def _new(user: User, caller: Caller, now: datetime, **values: object) -> Session:
    # The time comes first, so that IDs sort by age and new ones share a page of the index.
    session_id = f"{int(now.timestamp() * 1000):012x}{secrets.token_hex(10)}"
    return Session.unsaved(
        id=session_id,
        user_id=user.id,
        created_at=now,
        subjects=[],
        address=caller.address,
        agent=caller.agent or None,
        **values,
    )


def open_session(
    db: BatchableDb, authentication: Authentication, caller: Caller, browser_key: str | None
) -> Session:
    """Only `people/admission.py` calls this, as it also checks access and records the event."""
    session = _new(authentication.user, caller, authentication.at, method=authentication.method)
    # With no IdP's cookie to name the browser by, its first session does.
    session.browser_key = browser_key or (None if authentication.is_renewable else session.id)
    _extend(session, authentication)
    db.append(Session, **session.as_row())
    return session


def open_for_tool(
    db: Db, parent: Session, user: User, tool: str, now: datetime, seconds: int
) -> Session:
    """A session of fixed length that any logout of its locked parent's browser will find."""
    parent.browser_key = parent.browser_key or parent.id
    session = _new(user, Caller(parent.address), now, parent_id=parent.id)
    for name in ("method", "browser_key", "subjects", "subject_key", "first_subject_key"):
        setattr(session, name, getattr(parent, name))
    session.tool, session.expires_at = tool, now + timedelta(seconds=seconds)
    db.append(Session, **session.as_row())
    return session


def renew(related: Sequence[Session], renewing: Session, authentication: Authentication) -> None:
    """Extend a browser's sessions, but none that was over before the renewing one began."""
    for session in related:
        if session.method == authentication.method and session.expires_at > renewing.created_at:
            if session.tool:
                _remember(session, authentication.idp_session)
            else:
                _extend(session, authentication)


def _extend(session: Session, authentication: Authentication) -> None:
    session.expires_at = end = authentication.expires_at
    if authentication.is_renewable:
        session.renew_at = end - min((end - authentication.at) / 3, MAX_RENEWAL_LEAD)
    _remember(session, authentication.idp_session)


def _remember(session: Session, idp_session: IdpSession | None) -> None:
    """An IdP may name each renewal anew. A logout can use the first name, or a recent one."""
    if idp_session is None:
        return
    if idp_session.subject not in session.subjects[-1:]:
        known = [*session.subjects, idp_session.subject]
        del known[1:-_RECENT_SUBJECTS_KEPT]
        session.subjects = known
    if idp_session.key != session.subject_key:
        session.first_subject_key = session.first_subject_key or session.subject_key
        session.subject_key = idp_session.key


def add_token(db: BatchableDb, session: Session) -> str:
    token = tokens.new_token("session")
    db.append(SessionToken, digest=tokens.digest(token), session_id=session.id)
    return token


def land(db: BatchableDb, session: Session, url: str, state: str | None, now: datetime) -> Landing:
    if state is not None:
        code = tickets.issue(db, "code", now + tickets.CODE_LIFETIME, session_id=session.id)
        url = with_query(url, {"code": code, "state": state})
    return Landing(add_token(db, session), url)


def view(session: Session, user: User) -> SessionView:
    return SessionView(
        id=session.id,
        method=session.method,
        expires_at=session.expires_at,
        renew_at=session.renew_at,
        user=UserView.model_validate(user),
    )


async def share(db: Db, session_id: str | None, now: datetime) -> SessionGrant | None:
    """Another token for a session, if it is still going."""
    live = (
        select(Session, User).join(User).where(Session.id == session_id, Session.expires_at > now)
    )
    if row := (await db.execute(live.with_for_update(read=True, of=Session))).first():
        session, user = row
        return SessionGrant(token=add_token(db, session), session=view(session, user))
    return None


async def exchange(rt: Runtime, code: str) -> SessionGrant:
    async with rt.database.write() as db:
        ticket = await tickets.redeem(db, "code", code, rt.clock())
        if ticket and (grant := await share(db, ticket.session_id, rt.clock())):
            return grant
    raise InvalidCode


async def end_these(db: Db, ended: Sequence[Session]) -> None:
    """End locked sessions, and any that a tool was given while we waited for the lock."""
    await end_where(db, browsers.same_as(ended))


async def end_with_tools(db: Db, session_id: str) -> int | None:
    """End a session and the tool sessions made from it. Returns its user, if it existed."""
    # Locked first, so that a tool session that is being made from it is found too.
    locked = await browsers.lock_by_id(db, session_id)
    if (session := next((each for each in locked if each.id == session_id), None)) is None:
        return None
    await end_where(db, (Session.id == session_id) | _made_from(session))
    return session.user_id


def _made_from(parent: Session) -> ColumnElement[bool]:
    if parent.tool or parent.browser_key is None:
        return false()
    # With no parent on record, any that its browser approved while it lasted may be its own.
    may_be = Session.parent_id.is_(None) & Session.created_at.between(
        parent.created_at, parent.expires_at
    )
    is_a_tools = browsers.same_as([parent]) & Session.tool.is_not(None)
    return is_a_tools & ((Session.parent_id == parent.id) | may_be)


async def end_password_access(db: Db) -> None:
    """Under SSO, nothing that a password or a link gave may last."""
    await end_where(db, Session.method == "password")
    await tickets.void_password_links(db)


async def end_all(db: Db, user_id: int) -> None:
    await end_where(db, Session.user_id == user_id)


async def end_of_users(db: Db, who: ColumnElement[bool]) -> None:
    await end_where(db, Session.user_id.in_(select(User.id).where(who)))


async def end_where(db: Db, which: ColumnElement[bool]) -> list[int]:
    """Every session that does not simply expire ends here. Returns the user of each."""
    # Locked in order, as a renewal locks them, so that the two cannot deadlock.
    locked = select(Session.id).where(which).order_by(Session.id).with_for_update()
    ending = delete(Session).where(Session.id.in_(locked))
    result = await db.execute(
        ending.returning(Session.id, Session.user_id, select(Site.has_webhooks).scalar_subquery()),
        execution_options={"synchronize_session": False},
    )
    ended = result.all()
    for session_id, user_id, has_webhooks in ended:
        if has_webhooks:
            data = {"session_id": session_id, "user_id": user_id}
            webhook_outbox.queue(db, webhook_outbox.Message("session.ended", data))
    return [each.user_id for each in ended]
