"""A User's schema, and changes to one, by scim2-models. Import on first use: it loads slowly."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Annotated, Any

import scim2_models as scim
from pydantic import Field, ValidationError

from app.services.scim.protocol import ENTERPRISE, USER, ScimError
from app.terms import Json

POLICY = scim.ScimPolicy(
    unknown=scim.ScimPolicy.Unknown.ignore,
    remove_value_as_filter=scim.ScimPolicy.RemoveValue.apply,
    unmatched_path_filter=scim.ScimPolicy.UnmatchedPathFilter.create,
)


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


class User(scim.User[EnterpriseUser]):
    """A person."""

    __schema__ = scim.URN(USER)
    profile_url: str | None = None  # type: ignore[assignment]
    emails: list[Email] | None = None  # type: ignore[assignment]
    phone_numbers: list[Entry] | None = None  # type: ignore[assignment]
    ims: list[Entry] | None = None  # type: ignore[assignment]
    photos: list[Entry] | None = None  # type: ignore[assignment]
    addresses: list[Address] | None = None  # type: ignore[assignment]


@cache
def schema() -> Json:
    """A user as one complex attribute, in the form of RFC 7643, section 7."""
    core, enterprise = (
        model.to_schema().model_dump(mode="json")["attributes"] for model in (User, EnterpriseUser)
    )
    more = [
        {"name": "externalId", "type": "string"},
        {"name": ENTERPRISE, "type": "complex", "subAttributes": enterprise},
    ]
    return {"name": "User", "type": "complex", "subAttributes": [*core, *more]}


def validated(name: str, value: Any) -> Any:
    """One attribute's value as it is stored. None if it is empty."""
    with _as_scim_errors():
        return _dump(_load(name, value), name)


def patched(name: str, value: Any, operation: Json) -> Any:
    """One attribute's value after an operation on it. The library copies all that it is given."""
    with _as_scim_errors():
        user = _load(name, value)
        scim.PatchOp[User].model_validate({"Operations": [operation]}).patch(user)
        return _dump(user, name)


def _load(name: str, value: Any) -> User:
    return User.model_validate({"schemas": [USER, ENTERPRISE], name: value})


def _dump(user: User, name: str) -> Any:
    dumped = user.model_dump(scim_ctx=scim.Context.DEFAULT, mode="json", exclude_none=True)
    return None if dumped.get(name) in ({}, []) else dumped.get(name)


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
