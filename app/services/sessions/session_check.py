"""Who is signed in."""

from sqlalchemy import case, select

from app import tokens
from app.database.lookups import Lookup
from app.models import Session, SessionToken, Site, User
from app.schemas.sessions import SessionView
from app.schemas.users import UserView
from app.services.base.runtime import Runtime
from app.terms import DEFAULT_CONNECTION, Json, means_sso

_OF_THE_USER = tuple(UserView.model_fields)
_CURRENT = Lookup(
    select(
        Session.id.label("session_id"),
        Session.method,
        Session.expires_at,
        Session.renew_at,
        case((Session.method == "password", select(Site.method).scalar_subquery())).label("site"),
        User.connection,
        *(getattr(User, name) for name in _OF_THE_USER),
    )
    .select_from(Session)
    .join(SessionToken)
    .join(User)
    .where(User.access_reason.is_(None)),
    key=SessionToken.digest,
)


async def current(rt: Runtime, token: str | None) -> SessionView | None:
    fields = await current_fields(rt, token)
    return SessionView.model_validate(fields) if fields else None


async def current_fields(rt: Runtime, token: str | None) -> Json | None:
    """Asked of the database every time, so that an ended session is over everywhere at once."""
    row = await _CURRENT.find(rt.database, tokens.digest(token)) if token else None
    if row is None:
        return None
    # Replicas may differ in SSO_AVAILABLE, and each gives sessions that the other must refuse.
    if rt.settings.available:
        is_superseded = means_sso(row["site"])
    else:
        is_superseded = row["connection"] != DEFAULT_CONNECTION
    if row["expires_at"] > rt.clock() and row["status"] == "active" and not is_superseded:
        return {
            "id": row["session_id"],
            "method": row["method"],
            "expires_at": row["expires_at"],
            "renew_at": row["renew_at"],
            "user": {name: row[name] for name in _OF_THE_USER},
        }
    return None
