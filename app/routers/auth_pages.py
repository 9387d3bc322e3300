"""Plain pages for signing in and out, asking for a reset, and setting a password."""

from dataclasses import replace
from typing import Annotated, Any

from fastapi import APIRouter, Query, Request, Response
from fastapi.responses import HTMLResponse

from app.errors import (
    FieldError,
    InvalidCredentials,
    InvalidInput,
    Problem,
    SsoRequired,
    TooManyAttempts,
    Unauthenticated,
)
from app.routers.auth import RESET_ASKED
from app.schemas.sessions import PasswordSignIn, ResetConfirmation, ResetRequest
from app.schemas.users import MIN_PASSWORD_LENGTH
from app.services.base.runtime import Runtime
from app.services.people.credentials import passwords
from app.services.sessions import session_check
from app.services.sso import home_realm, sign_in_requests, sign_out
from app.services.sso.home_realm import Hints, Realm
from app.services.sso.sign_in_requests import SignInRequest
from app.terms import DEFAULT_CONNECTION
from app.translation import N_
from app.urls import with_query
from app.web import cookies, guards, pages
from app.web.forms import parse_form, read_form
from app.web.request import (
    Rt,
    address_of,
    caller_of,
    forwarded_link,
    require_navigation,
    shows_pages,
)
from app.web.sign_in_query import LoginQuery, read_sign_in_request

router = APIRouter(tags=["Browser and IdP"], default_response_class=HTMLResponse)


async def _own_form(request: Request, rt: Runtime) -> dict[str, str]:
    """Another site could otherwise sign a visitor in as someone else."""
    guards.require_same_origin(request, rt.settings)
    return (await read_form(request))[0]


def _form_page(rt: Runtime, name: str, problem: Problem | None = None, **context: Any) -> Response:
    response = pages.page(
        rt.settings,
        f"pages/{name}.html",
        problem.status if problem else 200,
        posts_to=("'self'", *rt.settings.allowed_origins),
        problem=problem,
        min_length=MIN_PASSWORD_LENGTH,
        **context,
    )
    response.headers.update(problem.headers if problem else {})
    return response


@router.get("/", include_in_schema=False)
async def home(request: Request, rt: Rt) -> Response:
    token = request.cookies.get(cookies.SESSION)
    session = await session_check.current(rt, token)
    return pages.page(
        rt.settings,
        "pages/home.html",
        session=session,
        form_token=guards.form_token(token or ""),
        is_remembered=cookies.CONNECTION in request.cookies,
    )


@router.get("/auth/login", responses={303: {"description": "On to the IdP."}})
async def sign_in_page(request: Request, rt: Rt, query: Annotated[LoginQuery, Query()]) -> Response:
    """Where to send a browser to sign in. Right for either method, so a link outlasts a switch.

    It shows the password form, or goes on to the IdP. Either ends at `return_to`. While a further
    connection is active, it first asks for an email address, unless it can tell where to go.
    """
    require_navigation(request)
    forwarded = None if query.return_to or query.link else forwarded_link(request, rt.settings)
    asked_for = await read_sign_in_request(rt, query, forwarded)
    realm = await home_realm.find_realm(rt, _hints(request, query))
    if realm.connection and realm.has_choice:
        asked_for = replace(asked_for, connection=realm.connection, is_chosen=True)
    if realm.connection and realm.uses_sso:
        response = await _on_to_idp(request, rt, query, asked_for, is_forwarded=bool(forwarded))
    elif forwarded:  # The browser is at the site's URL, where our forms would not come back to us.
        is_asked = not (realm.connection or realm.is_switched_off)
        again = await sign_in_requests.as_query(rt, asked_for) | (
            {"choose": "true"} if is_asked else {}
        )
        response = pages.see_other(with_query(f"{rt.settings.base_url}/auth/login", again))
    elif realm.connection:
        onward = await _onward(rt, query, asked_for) if realm.has_choice else None
        response = _form_page(rt, "sign_in", login_id=asked_for.login_hint or "", onward=onward)
    else:
        response = await _question(rt, query, asked_for, realm)
    if not (realm.has_choice or realm.is_switched_off) and cookies.CONNECTION in request.cookies:
        cookies.clear_private(response, cookies.CONNECTION, rt.settings)
    return response


def _hints(request: Request, query: LoginQuery) -> Hints:
    kept = {} if query.choose else request.cookies
    return Hints(
        query.connection, query.login_hint, kept.get(cookies.SESSION), kept.get(cookies.CONNECTION)
    )


async def _on_to_idp(
    request: Request,
    rt: Runtime,
    query: LoginQuery,
    asked_for: SignInRequest,
    *,
    is_forwarded: bool,
) -> Response:
    begin = rt.settings.saml_url(asked_for.connection, "saml_login_request")
    url = with_query(begin, await sign_in_requests.as_query(rt, asked_for))
    # A fragment follows redirects and our own forms, but not the IdP's. Only a script can read it.
    has_link = is_forwarded or query.return_to or (query.link and query.choose)
    if has_link and query.fragment is None and "#" not in asked_for.url and shows_pages(request):
        return pages.page(rt.settings, "pages/onward.html", url=url)
    return pages.see_other(url)


async def _question(
    rt: Runtime, query: LoginQuery, asked_for: SignInRequest, realm: Realm
) -> Response:
    is_mistyped = query.choose and query.login_hint is not None and not query.connection
    return pages.page(
        rt.settings,
        "pages/choose.html",
        posts_to=pages.ANYWHERE,  # It also holds the redirects, to an IdP that we may not name.
        onward=await _onward(rt, query, asked_for),
        address=asked_for.login_hint or "",
        is_mistyped=is_mistyped and not realm.is_switched_off,
        realm=realm,
    )


async def _onward(rt: Runtime, query: LoginQuery, asked_for: SignInRequest) -> dict[str, str]:
    """What the forms that choose a connection must pass on."""
    known = {} if query.fragment is None else {"fragment": ""}  # By now it is in the wish's URL.
    return sign_in_requests.to_choose_again(await sign_in_requests.as_query(rt, asked_for)) | known


@router.post("/auth/login", include_in_schema=False)
async def sign_in(request: Request, rt: Rt, query: Annotated[LoginQuery, Query()]) -> Response:
    asked_for, form = await read_sign_in_request(rt, query), await _own_form(request, rt)
    caller, cookie = caller_of(request), request.cookies.get(cookies.SESSION)
    has_choice = await home_realm.has_choice(rt)
    try:
        given = parse_form(PasswordSignIn, form)
        landing = await passwords.sign_in_browser(
            rt, given, caller, asked_for.url, asked_for.state, cookie
        )
    except (InvalidInput, InvalidCredentials, TooManyAttempts) as problem:
        onward = await _onward(rt, query, asked_for) if has_choice else None
        return _form_page(rt, "sign_in", problem, login_id=form.get("login_id", ""), onward=onward)
    response = pages.land(rt.settings, landing)
    if has_choice:
        cookies.remember_connection(response, DEFAULT_CONNECTION, rt.settings)
    return response


@router.post("/auth/logout", include_in_schema=False)
async def sign_out_browser(request: Request, rt: Rt) -> Response:
    token, (form, _) = request.cookies.get(cookies.SESSION, ""), await read_form(request)
    guards.require_own_form(request, rt.settings, token, form.get("form_token"))
    return await signed_out(request, rt, token)


async def signed_out(request: Request, rt: Runtime, token: str) -> Response:
    try:
        outcome = await sign_out.sign_out(rt, token, None, address_of(request))
    except Unauthenticated:
        outcome = sign_out.SignOutResult(reference=None)
    if outcome.next_url:
        response = pages.go_to(rt.settings, outcome.next_url)
    else:
        response = pages.signed_out(request, outcome)
    cookies.clear_private(response, cookies.SESSION, rt.settings)
    return response


@router.get("/auth/forgot-password", include_in_schema=False)
async def forgot_password_page(rt: Rt) -> Response:
    if await home_realm.studio_uses_sso(rt):
        raise SsoRequired
    return _form_page(rt, "forgot_password")


@router.post("/auth/forgot-password", include_in_schema=False)
async def forgot_password(request: Request, rt: Rt) -> Response:
    try:
        given = parse_form(ResetRequest, await _own_form(request, rt))
    except InvalidInput as problem:
        return _form_page(rt, "forgot_password", problem)
    await passwords.request_reset(rt, given.email, address_of(request))
    return pages.notice(rt.settings, N_("Check your mail"), RESET_ASKED)


@router.get("/auth/set-password", include_in_schema=False)
async def set_password_page(rt: Rt, token: str = "") -> Response:
    owner = await passwords.link_owner(rt, token)
    return _form_page(rt, "set_password", token=token, login_id=owner.login_id)


@router.post("/auth/set-password", include_in_schema=False)
async def set_password(request: Request, rt: Rt) -> Response:
    form = await _own_form(request, rt)
    owner = await passwords.link_owner(rt, form.get("token", ""))
    try:
        given = parse_form(ResetConfirmation, form)
        if form.get("repeated", given.password) != given.password:
            raise InvalidInput(FieldError("password", N_("the two entries differ")))
    except InvalidInput as problem:
        return _form_page(rt, "set_password", problem, token=form["token"], login_id=owner.login_id)
    await passwords.confirm_reset(rt, given, address_of(request))
    detail = N_("You can now sign in as {login_id}.", login_id=owner.login_id)
    return pages.notice(rt.settings, N_("Your password is set"), detail, link=N_("Sign in"))
