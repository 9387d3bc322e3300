"""Sign-in for tools that embed a web view, and read its cookies once it reaches a landing page."""

import secrets
from urllib.parse import quote

from app.models import User
from app.schemas.sessions import SessionGrant
from app.services.base import audit
from app.services.base.connection_policy import is_on, load_connection
from app.services.base.runtime import Runtime
from app.services.sessions import lifetimes, session_check, sessions
from app.services.sso import renewal
from app.services.tools import tool_sessions

TOOLS_TOKEN = "_session_id"
OF_ONE_USER = ("csrf_token_u", "shotgun_sso_session_userid_u", "shotgun_sso_session_expiration_u")
"""Cookies whose names end in a user's ID. The tool takes the ID from whichever it finds."""


async def can_renew(rt: Runtime, token: str | None) -> bool:
    async with rt.database.read() as db:
        session = await sessions.find_renewable(db, token, rt.clock())
        slug = await renewal.connection_of(db, session if session and session.renew_at else None)
        return slug is not None and is_on(await load_connection(db, slug), rt.settings)


async def is_an_idle_browser(rt: Runtime, token: str | None, tools_token: str | None) -> bool:
    """Anyone can open a tool's address, but only its own view holds the token that it was given."""
    async with rt.database.read() as db:
        session = await sessions.find(db, token)
        if not (session and lifetimes.has_idled(session.idle_expires_at, rt.clock())):
            return False
        tools = await sessions.find(db, tools_token)
        return not (tools and tools.tool and tools.browser_key == session.browser_key)


async def cookies_for(
    rt: Runtime, token: str | None, product: str, address: str | None
) -> dict[str, str] | None:
    """What the tool is to read, or None if the view is not signed in."""
    if (session := await session_check.current(rt, token)) is None:
        return None
    async with rt.database.write() as db:
        grant = await tool_sessions.grant(rt, db, session.id, product, renews_itself=True)
        if grant is None:
            return None
        user, summary = await db.get_one(User, session.user.id), f"Signed {product} in by web view"
        audit.record(rt, db, "app_sign_in", summary, user=user, address=address)
    return _cookies(grant)


def _cookies(grant: SessionGrant) -> dict[str, str]:
    user = grant.session.user
    login, end = quote(user.login_id, safe=""), str(int(grant.session.expires_at.timestamp()))
    of_this_user = (f"{prefix}{user.id}" for prefix in OF_ONE_USER)
    return {
        TOOLS_TOKEN: grant.token,
        "shotgun_current_user_login": login,
        "shotgun_current_user_sso_claims_expiration": end,
        "shotgun_current_session_expiration": end,
        **dict(zip(of_this_user, (secrets.token_hex(16), login, end), strict=True)),
    }
