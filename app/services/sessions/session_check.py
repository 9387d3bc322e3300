"""Who is signed in."""

from sqlalchemy import case, or_, select

from app import tokens
from app.database.lookups import Lookup
from app.models import Session, SessionToken, Site, User
from app.schemas.sessions import SessionView
from app.schemas.users import UserView
from app.services.base.runtime import Runtime
from app.terms import DEFAULT_CONNECTION, LOCAL_METHODS, Json, means_sso

_OF_THE_USER = tuple(UserView.model_fields)
_GIVES_WAY_TO_SSO = or_(*(Session.method == each for each in LOCAL_METHODS)) & (
    User.connection == DEFAULT_CONNECTION
)
_CURRENT = Lookup(
    select(
        Session.id.label("session_id"),
        Session.method,
        Session.expires_at,
        Session.renew_at,
        Session.idle_seconds,
        Session.idle_expires_at,
        Session.absolute_expires_at,
        case((_GIVES_WAY_TO_SSO, select(Site.method).scalar_subquery())).label("site"),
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
    if row["expires_at"] <= rt.clock() or row["status"] != "active" or is_superseded:
        return None
    session = {
        "id": row["session_id"],
        "method": row["method"],
        "expires_at": row["expires_at"],
        "renew_at": row["renew_at"],
        "user": {name: row[name] for name in _OF_THE_USER},
    }
    if row["idle_seconds"]:
        session["idle"] = {
            "seconds": row["idle_seconds"],
            "expires_at": row["idle_expires_at"],
            "absolute_expires_at": row["absolute_expires_at"],
        }
    return session
