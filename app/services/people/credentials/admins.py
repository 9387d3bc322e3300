"""Who may administer the site."""

from app import tokens
from app.errors import Forbidden, Unauthenticated
from app.services.base import actors, audit, tickets
from app.services.base.audit import Actor
from app.services.base.runtime import Runtime
from app.services.base.site import load_site
from app.services.people.credentials import token_checks
from app.services.sessions import session_check, sessions
from app.terms import Scope


async def authorise(
    rt: Runtime,
    token: str | None,
    address: str | None,
    *,
    is_bearer: bool,
    only_reads: bool = False,
) -> Actor:
    """A token of scope `admin`, or the session of a user whose group is an admin one right now.

    For a call that `only_reads`, the scope `read` will do.
    """
    if token and not _is_session(rt, token):
        scopes: tuple[Scope, ...] = ("admin", "read") if only_reads else ("admin",)
        return (await token_checks.require(rt, token, scopes, address)).as_actor(address)
    if (session := await session_check.current(rt, token)) is None:
        raise Unauthenticated("This needs the admin token, or an admin's session.")
    async with rt.database.read() as db:
        site = await load_site(db)
        if not site.is_admin_group(session.user.permission_group):
            raise Forbidden(f"{session.user.login_id} is not in an admin group.")
        # A site on the cookie's domain is sent the browser's own token, so it counts only as one.
        if not site.delegated_admin and (is_bearer or await sessions.is_delegated(db, token or "")):
            raise Forbidden(
                "The policy lets no session token that the site or a tool may hold administer "
                "Stagedoor. Sign in to the console in a browser, or use an API token."
            )
    user = session.user
    return Actor(actors.name_of_user(user.id, user.login_id), address, user.id)


def _is_session(rt: Runtime, token: str) -> bool:
    """Whether it looks like a session token. An expired one is not audited as a wrong token."""
    return token.startswith("sd_session_") and not tokens.same(token, rt.vault.admin_token)


async def enter_console(rt: Runtime, token: str, address: str | None) -> str:
    """Exchange the admin token for a cookie, so that the browser need not keep the token itself.

    A named API token is refused, since the cookie would outlast its revocation.
    """
    token = token.strip()
    if not tokens.same(token, rt.vault.admin_token):
        if token:
            await token_checks.record_refusal(rt, token, address, "the console")
        hint = " A named token is only for the API." if token_checks.is_named(token) else ""
        raise Unauthenticated(f"That is not the admin token.{hint}")
    async with rt.database.write() as db:
        summary = "Entered the console with the admin token"
        audit.record_change(
            rt, db, Actor(token_checks.ADMIN_TOKEN, address), "console_entered", summary
        )
        return tickets.issue_console_cookie(rt, db)
