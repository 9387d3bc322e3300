"""How people sign in, and passwords while SSO is off."""

from fastapi import APIRouter, Request

from app.schemas.sessions import (
    Accepted,
    AuthMethod,
    PasswordSignIn,
    ResetConfirmation,
    ResetRequest,
    SessionGrant,
)
from app.services.people.credentials import password_resets, passwords
from app.services.sso import home_realm
from app.translation import N_
from app.web import cookies
from app.web.request import Rt, address_of, caller_of

router = APIRouter(tags=["Authentication"])

RESET_ASKED = N_(
    "If that address belongs to an account, a link to reset its password is on its way."
)


@router.get("/auth/method", response_model_exclude_none=True)
async def auth_method(request: Request, rt: Rt) -> AuthMethod:
    """How people sign in at the moment, and where to send them."""
    return await home_realm.auth_method(rt, cookies.session_token(request))


@router.post("/auth/password")
async def sign_in_with_password(given: PasswordSignIn, request: Request, rt: Rt) -> SessionGrant:
    """Open a session. Under SSO: 403 `sso_required`, with what this `client` should do.

    After a right password: 401 `second_factor_required` if a `code` is needed and none came, or 403
    `access_denied` past the user's end date.
    """
    return await passwords.sign_in(rt, given, caller_of(request))


@router.post("/auth/password-reset", status_code=202)
async def ask_for_reset(given: ResetRequest, request: Request, rt: Rt) -> Accepted:
    """Mail a link whose query has `token`. The answer is the same for any address."""
    await password_resets.request_reset(rt, given.email, address_of(request))
    return Accepted(detail=RESET_ASKED)


@router.post("/auth/password-reset/confirm")
async def confirm_reset(given: ResetConfirmation, request: Request, rt: Rt) -> Accepted:
    """Set the password, and end that user's sessions. A token works once."""
    await password_resets.confirm_reset(rt, given, address_of(request))
    return Accepted(detail="The password is set.")
