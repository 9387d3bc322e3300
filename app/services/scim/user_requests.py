"""Parsing a request about a user: its `active`, and the other attributes that it sets.

A deactivation, however it is spelled, is either applied or refused. It is never silently ignored.
"""

import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from typing import Any

from app.services.scim import protocol, user_values
from app.services.scim.protocol import Operation, ScimError, value_of
from app.terms import Json

MAX_ATTRIBUTES = 1000
_NOT_WRITABLE = ("schemas", "id", "meta", "groups", "password")
# Some senders still name the core schema as SCIM's drafts did.
_CORE = re.compile(
    r"urn:(?:ietf:params:)?scim:schemas:core:[12]\.[01](?::user)?(?:[:.]\s*|\Z)", re.IGNORECASE
)
_ACTIVE = re.compile(r"active(?:\.value)?", re.IGNORECASE)
_LIKE_ACTIVE = re.compile(
    r"(?:.*:|(?:.*:)?user\.)?\s*(?:is_?)?active(?:\s*[.\[].*)?", re.IGNORECASE
)


def deactivates(body: Json, *, is_patch: bool) -> bool:
    """Whether the request plainly says inactive, even if the rest cannot be read."""
    said = _stated_active(body, is_patch)
    return any(_boolean(each) is False for each in said)


def named_login(body: Json, *, is_patch: bool) -> str | None:
    """The `userName` that the request sets, even if the rest cannot be read."""
    for operation in _valid_operations(body, "username") if is_patch else [_whole(body)]:
        for op, path, value in reversed(list(_steps(operation, "username"))):
            if path.lower() == "username":
                return (
                    (value.strip() or None) if op != "remove" and isinstance(value, str) else None
                )
    return None


def read(body: Json) -> Json:
    """The attributes that we keep of a POST or a PUT, under their proper names."""
    from app.services.scim import user_edits

    steps = _other_steps([_whole(body)])
    active = _active(body, is_patch=False)
    return user_edits.whole(steps) | (active if active.get("active") is not None else {})


def patched(before: Json, body: Json) -> Json:
    """A user's attributes after a PATCH.

    `active` is present only if an operation names it, so that no other operation can grant or
    revoke access. It is None if it was removed.
    """
    from app.services.scim import user_edits

    if isinstance(given := value_of(body, "Operations"), list):
        _check_count(len(given))
    steps = _other_steps(protocol.operations(body))
    active = _active(body, is_patch=True)
    others = {name: value for name, value in before.items() if name != "active"}
    return user_edits.patched(others, steps, sets_active=bool(active)) | active


def _whole(body: Json) -> Operation:
    return Operation("replace", None, body)


def _valid_operations(body: Json, word: str) -> Iterator[Operation]:
    """The valid operations that mention `word`, last first. Invalid ones are skipped."""
    given = value_of(body, "Operations")
    for each in reversed(given) if isinstance(given, list) else [given]:
        if word in str(each).lower():
            with suppress(ScimError):
                yield from protocol.operations({"Operations": [each]})


def _steps(operation: Operation, word: str = "") -> Iterator[tuple[str, str, Any]]:
    """An op, a path and a value for each attribute. A core attribute's path has no URN.

    A `word` saves time in a huge body: attributes whose names lack it may be skipped.
    """
    op, value = operation.op, operation.value
    path = (operation.path or "").strip().removeprefix("/")
    if found := _CORE.match(path):
        path = path[found.end() :]
    if path or not isinstance(value, dict):
        yield op, path, value
    else:
        for key, item in value.items():
            name = key.lower()
            if (word in name or "urn:" in name) and name not in _NOT_WRITABLE:
                yield from _steps(Operation(op, key, item), word)


def _other_steps(operations: list[Operation]) -> list[tuple[Operation, bool]]:
    """The steps that do not set `active`, each with whether its operation had a path."""
    found = (
        (Operation(op, path, value), each.path is not None)
        for each in operations
        for op, path, value in _steps(each)
    )
    steps = list(islice(found, MAX_ATTRIBUTES + 1))
    _check_count(len(steps))
    return [each for each in steps if not _ACTIVE.fullmatch(each[0].path or "")]


def _check_count(attributes: int) -> None:
    if attributes > MAX_ATTRIBUTES:
        detail = f"A request may name {MAX_ATTRIBUTES:,} of a user's attributes at most."
        raise ScimError("invalidValue", detail)


def _active(body: Json, *, is_patch: bool) -> Json:
    """`{"active": …}`, or `{}` if it is not set. If one operation says both, false wins."""
    said = [each for each in _stated_active(body, is_patch) if each is not None]
    if deactivates(body, is_patch=is_patch):
        return {"active": False}
    if any(_boolean(each) is None for each in said):
        raise ScimError("invalidValue", "active must be true or false.")
    if said:
        return {"active": True}
    for operation in [_whole(body), *_valid_operations(body, "active")]:
        _refuse_look_alikes(operation)
    return {"active": None} if _stated_active(body, is_patch) else {}


def _stated_active(body: Json, is_patch: bool) -> list[Any]:
    """The values of `active` in the last operation that names it. None means its removal."""
    in_body = _values_of_active(_whole(body))
    in_operations = next(
        filter(None, map(_values_of_active, _valid_operations(body, "active"))), list[Any]()
    )
    # A PUT-style body in a PATCH, or the reverse, can deactivate a user but not activate one.
    proper, misplaced = (in_operations, in_body) if is_patch else (in_body, in_operations)
    return proper + [each for each in misplaced if _boolean(each) is False]


def _values_of_active(operation: Operation) -> list[Any]:
    return [
        None if op == "remove" and _boolean(value) is not False else value
        for op, path, value in _steps(operation, "active")
        if _ACTIVE.fullmatch(path)
    ]


def _refuse_look_alikes(operation: Operation) -> None:
    """Refuse an ambiguous deactivation, such as an extension's `active`, rather than ignore it."""
    for _, path, value in _steps(operation):
        given = {path: value}
        if isinstance(value, dict) and (":" in path or path.lower() == "user"):
            given |= {
                f"{path}:{key}": item for key, item in value.items() if "ctive" in key.lower()
            }
        for name, item in given.items():
            is_like = len(name) < 500 and _LIKE_ACTIVE.fullmatch(name)
            if is_like and item not in (None, "") and not _boolean(item):
                detail = f'"{name}" does not deactivate a user. Send active, as true or false.'
                raise ScimError("invalidPath", detail)


def _boolean(value: Any) -> bool | None:
    """Parse a boolean, even one wrapped in a list of one, or in an object's `value` or `active`."""
    if isinstance(value, list):
        return _boolean(value[0]) if len(value) == 1 else None
    if isinstance(value, dict):
        found = {_boolean(v) for k, v in value.items() if k.strip().lower() in ("value", "active")}
        return False if False in found else True if found == {True} else None
    return user_values.boolean(value)
