"""Reading and patching a User with scim2-models. Import this on first use: it is slow to load."""

import json
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Annotated, Any

import scim2_models as scim
from pydantic import Field, ValidationError, field_validator

from app.services.directory import filters
from app.services.directory.protocol import ENTERPRISE, USER, Operation, ScimError, attribute_path
from app.terms import Json

MAX_SIZE = 64_000
MAX_OPERATIONS = 200
POLICY = scim.ScimPolicy(
    unknown=scim.ScimPolicy.Unknown.ignore,
    remove_value_as_filter=scim.ScimPolicy.RemoveValue.apply,
    unmatched_path_filter=scim.ScimPolicy.UnmatchedPathFilter.create,
)
_NOT_THEIRS_TO_SET = ("schemas", "id", "meta", "groups", "password")
_UNSTORABLE = re.compile(r"[\x00\ud800-\udfff]")


class Email(scim.ComplexAttribute):
    """The library's own refuses `.local`, and changes the case of a domain."""

    value: str | None = None
    display: str | None = None
    type: str | None = Field(None, examples=["work", "home", "other"])
    primary: bool | None = None


class Entry(scim.ComplexAttribute):
    """The library's own change the case of a `type`, and an IdP expects back what it sent."""

    value: str | None = None
    display: str | None = None
    type: str | None = None
    primary: bool | None = None


class Address(scim.Address):
    type: str | None = None  # type: ignore[assignment]


class Manager(scim.ComplexAttribute):
    """The person's manager, as the directory names them."""

    value: Annotated[str | None, scim.CaseExact.true] = None
    ref: str | None = Field(None, serialization_alias="$ref", validation_alias="$ref")
    display_name: str | None = None


class EnterpriseUser(scim.EnterpriseUser):
    """Kept and returned. It decides nothing."""

    __schema__ = scim.URN(ENTERPRISE)
    manager: Manager | None = None  # type: ignore[assignment]

    @field_validator("manager", mode="before")
    @classmethod
    def _as_one_object(cls, value: Any) -> Any:
        return _manager(value)


class User(scim.User[EnterpriseUser]):
    """A person."""

    __schema__ = scim.URN(USER)
    profile_url: str | None = None  # type: ignore[assignment]
    emails: list[Email] | None = None  # type: ignore[assignment]
    phone_numbers: list[Entry] | None = None  # type: ignore[assignment]
    ims: list[Entry] | None = None  # type: ignore[assignment]
    photos: list[Entry] | None = None  # type: ignore[assignment]
    addresses: list[Address] | None = None  # type: ignore[assignment]


def read(body: Json) -> Json:
    """The attributes that we keep of a POST or a PUT, under their proper names."""
    _check_storable(body)
    with _as_scim_errors():
        return _dump(_load(body))


def patch(resource: Json, operations: Sequence[Operation], *, is_lenient: bool) -> Json:
    """Unknown extensions are ignored. So is any unknown path, if `is_lenient`."""
    _check_storable([[each.path, each.value] for each in operations])
    steps = [step for each in operations for step in _steps(each, is_lenient)]
    if len(steps) > MAX_OPERATIONS:
        raise ScimError("invalidValue", f"A PATCH may change {MAX_OPERATIONS} values at most.")
    with _as_scim_errors():
        user = _load(resource)
        if steps:
            scim.PatchOp[User].model_validate({"Operations": steps}).patch(user)
        return read(_dump(user))


def _steps(operation: Operation, is_lenient: bool) -> Iterator[Json]:
    if operation.path is None:
        for key, value in operation.value.items():
            if key.lower() not in _NOT_THEIRS_TO_SET:
                yield from _steps(Operation(operation.op, key, value), is_lenient=True)
        return
    op, path, value = operation.op, filters.with_quotes(operation.path), operation.value
    names = attribute_path(path.partition("[")[0])
    if names in (("manager",), (ENTERPRISE.lower(), "manager")):
        path, value = f"{ENTERPRISE}:manager", None if op == "remove" else _manager(value)
    elif names == ("password",) or (":" in names[0] and names[0] != ENTERPRISE.lower()):
        return
    elif not _is_known(path):
        if is_lenient:
            return
        raise ScimError("invalidPath", f'A user has no attribute "{path}".')
    if op == "remove":
        # Only a list's entries can be chosen by value.
        is_choice = isinstance(value, list | dict)
        yield {"op": op, "path": path, "value": value if is_choice else None}
    else:
        yield {"op": "replace" if value is None else op, "path": path, "value": value}


def _is_known(path: str) -> bool:
    try:
        parsed = scim.Path[User](path)
        return parsed.model is not None or parsed.resolve() is not None
    except (scim.SCIMException, ValueError):
        return False


def _manager(value: Any) -> Any:
    """Entra ID sends an ID, or a list of one object."""
    if isinstance(value, list) and len(value) <= 1:
        value = value[0] if value else None
    return ({"value": value} if value else None) if isinstance(value, str) else value


def _load(resource: Json) -> User:
    given = {key: value for key, value in resource.items() if key.lower() not in _NOT_THEIRS_TO_SET}
    return User.model_validate(given | {"schemas": [USER, ENTERPRISE]})


def _dump(user: User) -> Json:
    dumped = user.model_dump(scim_ctx=scim.Context.DEFAULT, mode="json", exclude_none=True)
    return {
        key: value
        for key, value in dumped.items()
        if key not in _NOT_THEIRS_TO_SET and value not in ({}, [])
    }


def _check_storable(value: object) -> None:
    text = json.dumps(value, ensure_ascii=False)
    if len(text) > MAX_SIZE:
        raise ScimError("invalidValue", f"A user may take up {MAX_SIZE} characters at most.")
    if _UNSTORABLE.search(text) or "\\u0000" in text.replace("\\\\", ""):
        raise ScimError("invalidValue", "A value holds a null character or half of a character.")


@contextmanager
def _as_scim_errors() -> Iterator[None]:
    try:
        with POLICY:
            yield
    except scim.SCIMException as error:
        raise ScimError(error.scim_type or "invalidValue", str(error)) from None
    except ValidationError as error:
        fault = error.errors()[0]
        scim_type = fault.get("ctx", {}).get("scim_type") or "invalidValue"
        place = ".".join(map(str, fault["loc"])) or "The request"
        raise ScimError(scim_type, f"{place}: {fault['msg']}") from None
