"""Pages for asking for a reset, and for setting a password."""

from fastapi import APIRouter, Request, Response
from fastapi.responses import HTMLResponse

from app.errors import InvalidInput, Problem
from app.routers.auth import RESET_ASKED
from app.schemas.sessions import ResetConfirmation, ResetRequest
from app.services.base.runtime import Runtime
from app.services.people.credentials import password_resets
from app.translation import N_
from app.web import pages
from app.web.forms import parse_form
from app.web.request import Rt, address_of
from app.web.sign_in_forms import form_page, own_form, require_repeated

router = APIRouter(include_in_schema=False, default_response_class=HTMLResponse)


@router.get("/auth/forgot-password")
async def forgot_password_page(rt: Rt) -> Response:
    await password_resets.require_offered(rt)
    return form_page(rt, "forgot_password")


@router.post("/auth/forgot-password")
async def forgot_password(request: Request, rt: Rt) -> Response:
    try:
        given = parse_form(ResetRequest, await own_form(request, rt))
    except InvalidInput as problem:
        return form_page(rt, "forgot_password", problem)
    await password_resets.request_reset(rt, given.email, address_of(request))
    return pages.notice(rt.settings, N_("Check your mail"), RESET_ASKED, link=N_("Go to sign-in"))


async def _page(rt: Runtime, token: str, problem: Problem | None = None) -> Response:
    login_id, least = await password_resets.describe_link(rt, token)
    return form_page(rt, "set_password", problem, token=token, login_id=login_id, min_length=least)


@router.get("/auth/set-password")
async def set_password_page(rt: Rt, token: str = "") -> Response:
    return await _page(rt, token)


@router.post("/auth/set-password")
async def set_password(request: Request, rt: Rt) -> Response:
    form = await own_form(request, rt)
    login_id, _ = await password_resets.describe_link(rt, token := form.get("token", ""))
    try:
        given = parse_form(ResetConfirmation, form)
        require_repeated(form)
        await password_resets.confirm_reset(rt, given, address_of(request))
    except InvalidInput as problem:
        return await _page(rt, token, problem)
    detail = N_("You can now sign in as {login_id}.", login_id=login_id)
    return pages.notice(rt.settings, N_("Your password is set"), detail, link=N_("Sign in"))
