"""Ending what applications were given, and queueing the back-channel logouts that tell them."""

from collections.abc import Sequence

from sqlalchemy import ColumnElement, Select, delete, insert, literal, select

from app.database.transaction import Db
from app.models import Application, BackchannelLogout, Grant, User
from app.models.base import UtcDateTime

_AT_ONCE = 1000
_QUEUED = (
    "client_id",
    "uri",
    "user_id",
    "session_id",
    "status",
    "created_at",
    "due_at",
    "attempts",
)


async def end_where(db: Db, which: ColumnElement[bool]) -> None:
    # Locked first, so that a code that is being redeemed now gets its logout too.
    await db.execute(select(Grant.id).where(which).order_by(Grant.id).with_for_update())
    now, uri = literal(db.clock(), UtcDateTime), Application.backchannel_logout_uri
    sign_ins = (
        select(Application.client_id, uri, Grant.user_id, Grant.session_id)
        .select_from(Grant)
        .join(Application)
        .where(which, Grant.is_redeemed, uri.is_not(None))
        .distinct()
        .subquery()
    )
    logouts = select(sign_ins, literal("queued"), now, now, literal(0))
    await db.execute(insert(BackchannelLogout).from_select(_QUEUED, logouts))
    await db.execute(delete(Grant).where(which), execution_options={"synchronize_session": False})


async def end_of_sessions(db: Db, session_ids: Sequence[str]) -> None:
    for start in range(0, len(session_ids), _AT_ONCE):
        await end_where(db, Grant.session_id.in_(session_ids[start : start + _AT_ONCE]))


async def end_unadmitted(db: Db, user_ids: Sequence[int] | Select[int]) -> None:
    """Of these users, in the applications that no longer list their connection or group."""
    await db.flush()
    theirs = select(Grant.application_id).where(Grant.user_id.in_(user_ids))
    applications = await db.scalars(select(Application).where(Application.id.in_(theirs)))
    for application in applications.all():
        is_admitted: ColumnElement[bool] = User.connection.in_(application.connections)
        if application.groups is not None:
            is_admitted &= User.permission_group.in_(application.groups)
        others = select(User.id).where(User.id.in_(user_ids), ~is_admitted)
        await end_where(db, (Grant.application_id == application.id) & Grant.user_id.in_(others))
