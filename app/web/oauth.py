"""Reading OAuth's requests, and writing its errors."""

from urllib.parse import parse_qsl

from fastapi import Request
from fastapi.responses import JSONResponse

from app.oidc.errors import OAuthError
from app.oidc.parameters import Parameters

_MAX_FORM_BYTES = 16_384


def query_of(request: Request) -> Parameters:
    return Parameters(request.query_params.multi_items())


async def form_of(request: Request) -> Parameters:
    if len(body := await request.body()) > _MAX_FORM_BYTES:
        raise OAuthError("invalid_request", "The form is too large.", "form")
    return Parameters(parse_qsl(body.decode(errors="replace")))


def answer(error: OAuthError) -> JSONResponse:
    challenges = {
        "invalid_client": 'Basic realm="Stagedoor"',
        "invalid_token": 'Bearer error="invalid_token"',
    }
    headers = {"WWW-Authenticate": challenges[error.error]} if error.status == 401 else {}
    return JSONResponse(error.fields, error.status, headers)
