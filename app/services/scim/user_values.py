"""Bringing the values that IdPs send into the shapes that a User's schema gives them."""

import re
from typing import Any

from app.services.scim.protocol import AttributePath, ScimError
from app.terms import Json

_DECIDING = {
    ("userName",),
    ("externalId",),
    ("displayName",),
    ("name",),
    ("name", "givenName"),
    ("name", "familyName"),
    ("name", "formatted"),
    ("emails",),
    ("emails", "value"),
}
_BOOLEANS = {
    **dict.fromkeys(("true", "t", "yes", "y", "on", "1", "1.0"), True),
    **dict.fromkeys(("false", "f", "no", "n", "off", "0", "0.0"), False),
}
_UNSTORABLE = re.compile(r"[\x00\ud800-\udfff]")


def decides(names: AttributePath) -> bool:
    """Whether one of our user fields depends on this attribute, so that an error in it is fatal."""
    return names in _DECIDING


def boolean(value: Any) -> bool | None:
    """None for a value that is neither."""
    return None if isinstance(value, dict | list) else _BOOLEANS.get(str(value).strip().lower())


def sub_attribute(attribute: Json, name: str) -> Json | None:
    wanted = name.strip().lower().replace("_", "")
    return next(
        (e for e in attribute.get("subAttributes", ()) if e["name"].lower() == wanted), None
    )


def conformed(attribute: Json, names: AttributePath, value: Any, dropped: list[str]) -> Any:
    """Coerce a value to its schema.

    Invalid parts that we do not use are dropped, and named in `dropped`.
    """
    if value is None or not attribute.get("multiValued"):
        return single(attribute, names, value, dropped)
    entries, fault = [], None
    for each in value if isinstance(value, list) else [value]:
        try:
            entries.append(single(attribute, names, each, dropped))
        except ScimError as error:
            if decides(names):
                raise
            fault = error
    entries = [each for each in entries if each]
    if fault and not entries:
        raise fault
    if fault:
        dropped.append(".".join(names))
    return entries


def single(attribute: Json, names: AttributePath, value: Any, dropped: list[str]) -> Any:
    """Like `conformed`, for one value, which may be an entry of a multi-valued attribute."""
    if value is None:
        return None
    if attribute["type"] == "complex":
        return _complex(attribute, names, value, dropped)
    if attribute["type"] == "boolean":
        if (found := boolean(value)) is None:
            raise _invalid(names, "must be true or false")
        return found
    if names == ("externalId",) and type(value) is int:
        return str(value)
    if not isinstance(value, str):
        raise _invalid(names, "must be a string")
    if _UNSTORABLE.search(value):
        raise _invalid(names, "holds a null character or half of a character")
    return value


def _complex(attribute: Json, names: AttributePath, value: Any, dropped: list[str]) -> Json | None:
    if isinstance(value, list) and len(value) <= 1:  # As Entra ID sends a manager.
        value = value[0] if value else None
    if value in (None, ""):
        return None
    if isinstance(value, str) and (attribute.get("multiValued") or names[-1] == "manager"):
        value = {"formatted" if names == ("addresses",) else "value": value}
    if not isinstance(value, dict):
        raise _invalid(names, "must be an object")
    result = {}
    for key, item in value.items():
        if (part := sub_attribute(attribute, key)) is None:
            dropped.append(".".join((*names, key)))
            continue
        below = (*names, part["name"])
        try:
            result[part["name"]] = conformed(part, below, item, dropped)
        except ScimError:
            if decides(below) or part["name"] == "value":  # An entry is useless without its value.
                raise
            dropped.append(".".join(below))
    return result


def _invalid(names: AttributePath, cause: str) -> ScimError:
    return ScimError("invalidValue", f"{'.'.join(names)} {cause}.")
