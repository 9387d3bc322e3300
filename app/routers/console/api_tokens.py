"""The Tokens page."""

from datetime import timedelta

from fastapi import APIRouter, Request, Response

from app.errors import FieldError, InvalidInput, Problem
from app.routers.console.entry import ConsoleVisit, Visiting
from app.schemas.api_tokens import CreatedToken, NewToken
from app.schemas.common import PageQuery, RowId
from app.services.people.credentials import api_tokens
from app.services.setup.connections import connection_list
from app.web.forms import filled, parse_form

router = APIRouter(prefix="/console/tokens")

_LIFETIMES = {
    "in 7 days": timedelta(days=7),
    "in 30 days": timedelta(days=30),
    "in 90 days": timedelta(days=90),
    "in a year": timedelta(days=365),
    "never": None,
}


async def _tokens_page(
    at: ConsoleVisit,
    query: dict[str, str],
    problem: Problem | None = None,
    created: CreatedToken | None = None,
) -> Response:
    return at.page(
        "tokens",
        problem,
        found=await api_tokens.list_tokens(at.rt, parse_form(PageQuery, query)),
        lifetimes=list(_LIFETIMES),
        slugs=await connection_list.slugs(at.rt),
        typed=at.form if problem else {},
        created=created,
        done=query.get("done"),
    )


def _asked_for(at: ConsoleVisit) -> NewToken:
    if (choice := at.form.get("expires")) not in _LIFETIMES:
        raise InvalidInput(FieldError("expires", f"must be one of: {', '.join(_LIFETIMES)}"))
    lifetime = _LIFETIMES[choice]
    return parse_form(
        NewToken,
        at.form,
        connection=at.form.get("connection") or None,
        expires_at=lifetime and at.rt.clock() + lifetime,
    )


@router.get("")
async def tokens_page(request: Request, at: Visiting) -> Response:
    return await _tokens_page(at, filled(request))


@router.post("")
async def make_token(at: Visiting) -> Response:
    try:
        created = await api_tokens.create(at.rt, _asked_for(at), at.actor)
    except InvalidInput as problem:
        return await _tokens_page(at, {}, problem)
    # No redirect, which would put the token in a URL.
    return await _tokens_page(at, {}, created=created)


@router.post("/{token_id}/revoke")
async def revoke(token_id: RowId, at: Visiting) -> Response:
    await api_tokens.revoke(at.rt, token_id, at.actor)
    return at.go("/tokens?done=revoked")
