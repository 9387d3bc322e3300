"""What admins do with sessions."""

from sqlalchemy import select

from app.database.transaction import Db
from app.errors import NotFound
from app.models import Grant, Session, User
from app.models.user import match_key
from app.schemas.common import Page
from app.schemas.sessions import ListedSession, SessionQuery
from app.services.base import audit, pagination
from app.services.base.audit import Actor
from app.services.base.runtime import Runtime
from app.services.sessions import sessions, user_agents


async def list_sessions(rt: Runtime, query: SessionQuery) -> Page[ListedSession]:
    now = rt.clock()
    is_wanted = Session.expires_at > now
    if query.renewable:
        is_recent = Session.expires_at > now - sessions.RENEWABLE_AFTER_EXPIRY
        is_wanted |= is_recent & Session.renew_at.is_not(None)
        is_wanted |= Session.id.in_(select(Grant.session_id).where(Grant.expires_at > now))
    rows = select(Session, User).join(User).where(is_wanted)
    if query.user_id is not None:
        rows = rows.where(Session.user_id == query.user_id)
    if query.login_id:
        rows = rows.where(User.login_key == match_key(query.login_id))

    def listed(session: Session, user: User) -> ListedSession:
        shown = dict(sessions.view(session, user))
        shown |= {
            name: getattr(session, name) for name in ("tool", "created_at", "address", "agent")
        }
        client = session.tool or user_agents.describe(session.agent)
        return ListedSession(**shown, client=client, expired=session.expires_at <= now)

    async with rt.database.read() as db:
        return await pagination.newest_first(db, rows, Session.id, query, listed)


async def end_one(rt: Runtime, session_id: str, actor: Actor) -> None:
    async with rt.database.write() as db:
        if (user_id := await sessions.end_with_tools(db, session_id)) is None:
            raise NotFound("There is no such session.")
        user = await db.get_one(User, user_id)
        summary = f"Ended a session of {user.login_id}"
        audit.record_change(rt, db, actor, "session_ended", summary, user=user)


async def end_all(rt: Runtime, user_id: int, actor: Actor) -> None:
    async with rt.database.write() as db:
        if (user := await db.get(User, user_id, with_for_update={"key_share": True})) is None:
            raise NotFound("There is no such user.")
        await sign_out(rt, db, user, actor)


async def sign_out(rt: Runtime, db: Db, user: User, actor: Actor) -> None:
    """End every session of a user whom the caller has locked."""
    await sessions.end_all(db, user.id)
    summary = f"Ended every session of {user.login_id}"
    audit.record_change(rt, db, actor, "session_ended", summary, user=user)
