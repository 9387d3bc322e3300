"""Authentication, authorisation and CSRF checks for routes."""

from collections.abc import AsyncIterator, Collection
from typing import Annotated, Literal

from fastapi import Depends, Request
from starlette.requests import ClientDisconnect

from app import tokens
from app.errors import CrossOrigin, Forbidden, InternalError, Problem
from app.services.base.audit import Actor
from app.services.people.credentials import admins, scim_refusals, token_checks
from app.services.scim.protocol import ScimClient
from app.settings import Settings
from app.translation import N_
from app.urls import origin_of
from app.web import cookies, scim_audit
from app.web.request import Rt, address_of, bearer_token

READS = ("GET", "HEAD")
SESSION_SECURITY: dict[str, object] = {"security": [{"token": []}, {"cookie": []}]}

Page = Literal["form", "console", "approval", "setup", "account"]


def is_from_elsewhere(request: Request, origins: Collection[str]) -> bool:
    """The CSRF check: whether a browser's headers name another site. Other clients send none."""
    headers = request.headers
    if "origin" in headers:
        return headers["origin"] not in origins
    if "sec-fetch-site" in headers:
        return headers["sec-fetch-site"] not in ("same-origin", "none")
    return "referer" in headers and origin_of(headers["referer"]) not in origins


def require_same_origin(request: Request, settings: Settings) -> None:
    if is_from_elsewhere(request, (settings.base_origin,)):
        origin = settings.base_origin
        raise CrossOrigin(N_("A browser may do this only from a page at {origin}.", origin=origin))


def form_token(cookie: str, page: Page = "form") -> str:
    """The CSRF token for a form's hidden field, derived from the cookie and the kind of page."""
    return tokens.digest(page, cookie)


def require_own_form(
    request: Request, settings: Settings, cookie: str, given: str | None, page: Page = "form"
) -> None:
    require_same_origin(request, settings)
    if not tokens.same(given or "", form_token(cookie, page)):
        raise CrossOrigin(N_("This form is out of date. Go back, reload the page, and try again."))


def require_own_window(request: Request, settings: Settings, cookie: str, page: Page) -> None:
    """Keep the scripts of a site on our origin from reading a page, and with it its CSRF token."""
    headers = request.headers
    is_for_a_script = headers.get("sec-fetch-dest", "document") != "document"
    is_our_script = tokens.same(headers.get("x-form-token", ""), form_token(cookie, page))
    if settings.shares_origin and is_for_a_script and not is_our_script:
        raise CrossOrigin(N_("This page opens only in a tab of its own."))


async def admin(request: Request, rt: Rt) -> Actor:
    token, only_reads = cookies.session_token(request), request.method in READS
    is_bearer, address = bool(bearer_token(request)), address_of(request)
    actor = await admins.authorise(rt, token, address, is_bearer=is_bearer, only_reads=only_reads)
    if not is_bearer:
        if rt.settings.shares_origin:
            raise CrossOrigin("The site shares this origin, so send a bearer token, not a cookie.")
        require_same_origin(request, rt.settings)
    return actor


async def site(request: Request, rt: Rt) -> None:
    await token_checks.require(rt, bearer_token(request), ("site",), address_of(request))


async def monitor(request: Request, rt: Rt) -> None:
    token = bearer_token(request)
    await token_checks.require(rt, token, ("site", "read", "admin"), address_of(request))


async def directory(request: Request, rt: Rt) -> AsyncIterator[ScimClient]:
    """Also records how the call ends, so that no SCIM route can fail unnoticed."""
    address = address_of(request)
    holder = await token_checks.for_directory(rt, bearer_token(request), address)
    if holder.token is None or holder.connection is None:
        raise Forbidden("This token names no connection.")
    call = scim_audit.call_of(request, holder.token)
    try:
        yield ScimClient(holder.connection, holder.as_actor(address))
    except ClientDisconnect:
        raise
    except Exception as error:
        fault = InternalError("The fault is ours, and is in the service's log.")
        await scim_audit.record(request, call, error if isinstance(error, Problem) else fault)
        raise
    await scim_refusals.note_success(rt, call)


Admin = Annotated[Actor, Depends(admin)]
