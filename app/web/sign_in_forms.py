"""What the pages share on which people sign in, or change how they do."""

from typing import Any

from fastapi import Request, Response

from app.errors import FieldError, InvalidInput, Problem
from app.schemas.factors import NewAuthenticatorApp, NewFactor, PasskeyAnswer
from app.services.base.runtime import Runtime
from app.services.people.credentials.local_sign_in import LocalLanding, Visit
from app.services.people.factors.factor_changes import Choices
from app.services.sso import home_realm, sign_in_requests
from app.services.sso.sign_in_requests import SignInRequest
from app.translation import N_
from app.web import cookies, guards, pages
from app.web.forms import parse_form, read_form
from app.web.request import caller_of

NEW_SECRET = "sso_enrolment"
"""A cookie that keeps the QR code the same when its page is loaded again."""


async def own_form(request: Request, rt: Runtime) -> dict[str, str]:
    """Another site could otherwise sign a visitor in as someone else."""
    guards.require_same_origin(request, rt.settings)
    return (await read_form(request))[0]


def form_page(rt: Runtime, name: str, problem: Problem | None = None, **context: Any) -> Response:
    response = pages.page(
        rt.settings,
        f"pages/{name}.html",
        problem.status if problem else 200,
        posts_to=("'self'", *rt.settings.allowed_origins),
        problem=problem,
        **context,
    )
    response.headers.update(problem.headers if problem else {})
    return response


def require_repeated(form: dict[str, str]) -> None:
    if form.get("repeated", form.get("password")) != form.get("password"):
        raise InvalidInput(FieldError("password", N_("the two entries differ")))


def new_factor(form: dict[str, str]) -> NewFactor:
    if "credential" in form:
        return parse_form(PasskeyAnswer, form)
    require_repeated(form)
    return parse_form(NewAuthenticatorApp, form)


def shown_secret(request: Request, form: dict[str, str]) -> str:
    return form.get("sealed_secret") or request.cookies.get(NEW_SECRET, "")


def new_factor_page(
    rt: Runtime, choices: Choices, problem: Problem | None, form_token: str | None = None
) -> Response:
    response = form_page(rt, "new_factor", problem, choices=choices, form_token=form_token)
    if choices.app:
        cookies.set_private(response, NEW_SECRET, choices.app.sealed, rt.settings)
    return response


def visit_of(request: Request, asked_for: SignInRequest) -> Visit:
    cookie = request.cookies.get(cookies.SESSION)
    return Visit(caller_of(request), cookie, asked_for.url, asked_for.state)


async def land(rt: Runtime, asked_for: SignInRequest, outcome: LocalLanding) -> Response:
    if outcome.recovery_codes:
        token = outcome.landing.token
        response = form_page(
            rt,
            "recovery_codes",
            codes=outcome.recovery_codes,
            onward=await sign_in_requests.as_query(rt, asked_for),
            form_token=guards.form_token(token),
        )
        cookies.set_session(response, token, rt.settings)
        cookies.clear_private(response, NEW_SECRET, rt.settings)
    else:
        response = pages.land(rt.settings, outcome.landing)
    if await home_realm.has_choice(rt):
        cookies.remember_connection(response, outcome.connection, rt.settings)
    return response
