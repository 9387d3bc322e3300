"""What the main site asks about a session."""

import string
from urllib.parse import quote

from fastapi import APIRouter, Depends, Request, Response
from pydantic_core import to_json

from app.errors import CrossOrigin, Unauthenticated
from app.schemas.sessions import CodeExchange, SessionGrant, SessionView, SignedOut
from app.services.sessions import session_check, sessions
from app.services.sso import sign_out
from app.terms import Json
from app.web import cookies, guards
from app.web.request import ReturnTo, Rt, address_of

router = APIRouter(tags=["Sessions"])

_SAFE_IN_A_HEADER = " " + string.punctuation.replace("%", "")


def _for_a_header(text: str) -> bytes:
    if not (text.isascii() and text.isprintable()) or "%" in text:
        text = quote(text, safe=_SAFE_IN_A_HEADER)
    return text.encode()


class _SessionResponse(Response):
    """A response with its headers written out, which is several times as fast as `Response`."""

    def __init__(self, session: Json) -> None:
        user = session["user"]
        self.status_code, self.body, self.background = 200, to_json(session), None
        self.raw_headers = [
            (b"content-length", b"%d" % len(self.body)),
            (b"content-type", b"application/json"),
            (b"x-auth-user", _for_a_header(user["login_id"])),
            (b"x-auth-email", _for_a_header(user["email"])),
            (b"x-auth-group", _for_a_header(user["permission_group"])),
        ]


@router.get("/sessions/current", response_model=SessionView, openapi_extra=guards.SESSION_SECURITY)
async def current_session(request: Request) -> Response:
    """The caller's session, or 401.

    Also sets `X-Auth-User`, `X-Auth-Email` and `X-Auth-Group`, so it serves as a proxy's
    forward-auth check. In those, `%` and anything outside ASCII is percent-encoded UTF-8.
    """
    bearer, cookie = cookies.token_and_cookie(request)
    session = await session_check.current_fields(request.app.state.runtime, bearer or cookie)
    if session is None:
        raise Unauthenticated("There is no session, or it has ended.")
    return _SessionResponse(session)


@router.post("/sessions/current/activity", openapi_extra=guards.SESSION_SECURITY)
async def report_activity(request: Request, rt: Rt) -> SessionView:
    """Move the idle limit, never past the session's other limits."""
    bearer, cookie = cookies.token_and_cookie(request)
    if not bearer and guards.is_from_elsewhere(request, rt.settings.allowed_origins):
        raise CrossOrigin("A browser may report activity only from the site's own pages.")
    if (session := await session_check.current(rt, bearer or cookie)) is None:
        raise Unauthenticated("There is no session, or it has ended.")
    return await sessions.report_activity(rt, session)


@router.delete("/sessions/current", openapi_extra=guards.SESSION_SECURITY)
async def end_current_session(
    request: Request, response: Response, rt: Rt, return_to: ReturnTo = None
) -> SignedOut:
    """End the session at once. `return_to` is where the browser lands after the IdP's logout."""
    bearer, cookie = cookies.token_and_cookie(request)
    by_cookie = not bearer
    if by_cookie and guards.is_from_elsewhere(request, rt.settings.allowed_origins):
        raise CrossOrigin("A browser may sign out only from the site's own pages.")
    destination = rt.settings.destination(return_to) if return_to else None
    outcome = await sign_out.sign_out(rt, bearer or cookie, destination, address_of(request))
    if by_cookie:
        cookies.clear_private(response, cookies.SESSION, rt.settings)
    return SignedOut(logout_url=outcome.next_url)


@router.post("/sessions/exchange", dependencies=[Depends(guards.site)])
async def exchange_code(given: CodeExchange, rt: Rt) -> SessionGrant:
    """Trade the `code` from a sign-in for a token. A code works once, for 60 seconds."""
    return await sessions.exchange(rt, given.code)
