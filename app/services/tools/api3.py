"""The two calls of `shotgun_api3` that the site hands to us."""

from typing import Any

from pydantic import ValidationError

from app.errors import (
    AccessDenied,
    EnrolmentRequired,
    InvalidCredentials,
    SecondFactorRequired,
    SsoRequired,
    TooManyAttempts,
)
from app.schemas.clients import RpcCall
from app.schemas.sessions import PasswordSignIn
from app.services.base.callers import Caller
from app.services.base.runtime import Runtime
from app.services.people.credentials import passwords
from app.services.sessions import session_check
from app.services.sso import home_realm

_OTHER, _BAD_CREDENTIALS, _CODE_REQUIRED, _SSO_REQUIRED = 100, 102, 106, 108
_VERSION = [8, 50, 0]  # The client chooses its features by this.


def fault(message: str, code: int = _OTHER) -> dict[str, Any]:
    return {"exception": True, "error_code": code, "message": message}


async def call(rt: Runtime, rpc: RpcCall, caller: Caller) -> dict[str, Any]:
    if rpc.method_name == "info":
        is_sso = await home_realm.studio_uses_sso(rt)
        return {
            "version": _VERSION,
            "user_authentication_method": "saml2" if is_sso else "default",
            "authentication_app_session_launcher_enabled": True,
        }
    if rpc.method_name != "get_session_token":
        return fault(
            f"{rpc.method_name!r} belongs to the site. "
            "The sign-in service answers only info and get_session_token."
        )
    credentials = rpc.params[0] if rpc.params and isinstance(rpc.params[0], dict) else {}
    try:
        return {"results": {"session_id": await _session_token(rt, credentials, caller)}}
    except SsoRequired as problem:
        return fault(problem.detail, _SSO_REQUIRED)
    except EnrolmentRequired as problem:
        return fault(problem.detail, _BAD_CREDENTIALS)
    except SecondFactorRequired as problem:
        return fault(f"{problem.detail} Give the code as auth_token.", _CODE_REQUIRED)
    except (AccessDenied, InvalidCredentials, TooManyAttempts) as problem:
        return fault(problem.detail, _BAD_CREDENTIALS)


async def _session_token(rt: Runtime, credentials: dict[str, Any], caller: Caller) -> str:
    if "session_token" in credentials:
        token = credentials["session_token"]
        if isinstance(token, str) and await session_check.current(rt, token):
            return token
        raise InvalidCredentials("The session token is unknown, or its session has ended.")
    if "script_name" in credentials:
        raise InvalidCredentials("Script keys belong to the site, not to the sign-in service.")
    given = {
        "login_id": credentials.get("user_login"),
        "password": credentials.get("user_password"),
        "code": credentials.get("auth_token"),
    }
    try:
        sign_in = PasswordSignIn.model_validate(given)
    except ValidationError:
        raise InvalidCredentials from None
    return (await passwords.sign_in(rt, sign_in, caller, is_a_tool=True)).token
