"""Reading forms."""

from typing import TypeVar
from urllib.parse import unquote

from fastapi import Request
from pydantic import BaseModel, ValidationError
from starlette.datastructures import UploadFile

from app.errors import Problem
from app.services.base.offload import work_on_text
from app.translation import N_
from app.web import problems

Model = TypeVar("Model", bound=BaseModel)

_MAX_FIELDS = 32
_BASE64_ESCAPES = {"%2B": "+", "%2F": "/", "%3D": "=", "%0D": "\r", "%0A": "\n"}


def parse_form(model: type[Model], form: dict[str, str], **typed: object) -> Model:
    given = {name: form[name] for name in model.model_fields if name in form}
    try:
        return model.model_validate(given | typed)
    except ValidationError as error:
        raise problems.invalid_input(error.errors()) from None


def filled(request: Request) -> dict[str, str]:
    """The query's parameters that have a value. A filter form also sends its empty fields."""
    return {name: value for name, value in request.query_params.items() if value.strip()}


async def saml_form(request: Request) -> dict[str, str]:
    """The IdP's form. Starlette's parser is slower, and stops at 1 MiB before decoding."""
    body = await request.body()
    return await work_on_text(len(body), lambda: _fields(body.decode("latin-1")))


def _fields(body: str) -> dict[str, str]:
    fields = body.split("&", _MAX_FIELDS)
    if len(fields) > _MAX_FIELDS:
        raise Problem(N_("The form has too many fields."))
    pairs = (field.partition("=") for field in fields)
    return {_unescape(name): _unescape(value) for name, _, value in pairs if value}


def _unescape(text: str) -> str:
    """As `unquote_plus`, which takes a step in Python for each of a message's many escapes."""
    text = text.replace("+", " ")
    for escape, character in _BASE64_ESCAPES.items():
        if "%" in text:
            text = text.replace(escape, character)
    return unquote(text)


async def read_form(
    request: Request, max_fields: int = _MAX_FIELDS
) -> tuple[dict[str, str], dict[str, bytes]]:
    """A form's text fields, and its files."""
    async with request.form(max_files=1, max_fields=max_fields) as form:
        fields = {name: value for name, value in form.items() if isinstance(value, str)}
        files = {
            name: await value.read()
            for name, value in form.items()
            if isinstance(value, UploadFile)
        }
    return fields, files


def form_body(*fields: str) -> dict[str, object]:
    """Describe to OpenAPI a form that the route reads by itself."""
    schema = {"type": "object", "properties": {name: {"type": "string"} for name in fields}}
    return {"requestBody": {"content": {"application/x-www-form-urlencoded": {"schema": schema}}}}


def query_parameters(model: type[BaseModel]) -> dict[str, object]:
    """Describe to OpenAPI a query that a busy route reads by itself, which FastAPI does slowly."""
    return {
        "parameters": [
            {
                "name": name,
                "in": "query",
                "required": False,
                "description": field["description"],
                "schema": field,
            }
            for name, field in model.model_json_schema()["properties"].items()
        ]
    }
