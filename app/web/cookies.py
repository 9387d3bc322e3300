"""Cookies: the session, the last connection used, and the browser binding against login CSRF."""

import itertools
import re
import secrets

from fastapi import Request, Response
from starlette.requests import cookie_parser

from app.services.sso.authn_requests import REMEMBERED, Browser
from app.settings import Settings
from app.web.request import bearer_token, caller_of, token_in

SESSION = "sso_session"
CONNECTION = "sso_connection"
_A_YEAR = 365 * 24 * 3600
_BROWSER = "sso_browser_"
_BROWSER_FROM_ANY_SITE = f"__Host-{_BROWSER}"
_SECRET = re.compile("[0-9a-f]{48}")
_MAX_SECRETS = 32
# Tabs that start together each set a cookie, and take these few names in turn, so that no number
# of requests can outgrow a proxy's limit on headers. A tab that loses its cookie starts afresh.
_SLOTS = 6
_turns = itertools.count()


def session_token(request: Request) -> str | None:
    return bearer_token(request) or request.cookies.get(SESSION)


def token_and_cookie(request: Request) -> tuple[str | None, str | None]:
    """Our bearer token and our cookie, in one pass over the raw headers, for speed."""
    authorization, cookie = None, None
    for name, value in request.scope["headers"]:
        if name == b"cookie":
            cookie = cookie_parser(value.decode("latin-1")).get(SESSION, cookie)
        elif name == b"authorization" and authorization is None:
            authorization = value.decode("latin-1")
    token = authorization and token_in(authorization)
    # A proxy or a page may send the site's own bearer token, which must not hide our cookie.
    return (token if token and token.startswith("sd_") else None), cookie


def set_session(response: Response, new_token: str, settings: Settings) -> None:
    # No Max-Age: the database says when a session is over, and renewal needs the cookie after.
    _set_secret(response, f"{SESSION}={new_token}", "lax", settings.is_https)


def set_private(
    response: Response, name: str, value: str, settings: Settings, path: str = "/"
) -> None:
    response.set_cookie(name, value, path=path, httponly=True, secure=settings.is_https)


def clear_private(response: Response, name: str, settings: Settings, path: str = "/") -> None:
    response.delete_cookie(name, path=path, httponly=True, secure=settings.is_https)


def remember_connection(response: Response, slug: str, settings: Settings) -> None:
    """Call only after a sign-in succeeds, or a mistyped address would fix the wrong IdP."""
    response.set_cookie(CONNECTION, slug, max_age=_A_YEAR, httponly=True, secure=settings.is_https)


def browser_of(request: Request, settings: Settings) -> Browser:
    # Over HTTPS only a __Host- cookie counts, which a neighbouring subdomain cannot plant.
    names = (_BROWSER_FROM_ANY_SITE,) if settings.is_https else (_BROWSER_FROM_ANY_SITE, _BROWSER)
    found = dict.fromkeys(
        value
        for name, value in request.cookies.items()
        if name.startswith(names) and _SECRET.fullmatch(value)
    )
    return Browser(tuple(found)[:_MAX_SECRETS], caller_of(request))


def with_secret(browser: Browser) -> Browser:
    if browser.secrets:
        return browser
    return Browser((f"{next(_turns) % _SLOTS}{secrets.token_hex(24)[1:]}",), browser.caller)


def mark_browser(response: Response, browser: Browser, settings: Settings) -> None:
    secret, seconds = browser.secrets[0], int(REMEMBERED.total_seconds())
    slot = int(secret[0], 16) % _SLOTS
    # SameSite=None, because the IdP's POST is cross-site.
    _set_secret(
        response, f"{_BROWSER_FROM_ANY_SITE}{slot}={secret}; Max-Age={seconds}", "none", True
    )
    if not settings.is_https:
        # Over HTTP a browser may drop a Secure cookie. It sends this when the ACS reposts the form.
        _set_secret(response, f"{_BROWSER}{slot}={secret}; Max-Age={seconds}", "lax", False)


def _set_secret(response: Response, cookie: str, same_site: str, secure: bool) -> None:
    """Only for a value that we made, which needs none of `set_cookie`'s slow quoting."""
    header = f"{cookie}; HttpOnly; Path=/; SameSite={same_site}{'; Secure' if secure else ''}"
    response.raw_headers.append((b"set-cookie", header.encode()))
