"""Reading what a request would make of a group.

scim2-models only parses the paths. To apply a PATCH it would need every member in memory.
"""

from dataclasses import dataclass, field
from typing import Any

from sqlalchemy import literal

from app.database.transaction import Db
from app.logs import log
from app.models import DirectoryGroup, User
from app.services.directory import filters, membership, protocol
from app.services.directory.filters import Column
from app.services.directory.protocol import Operation, ScimError, value_of
from app.terms import Json
from app.text import clip, has_control_characters

MEMBER = {"value": Column(User.id, "user_id"), "type": Column(literal("User"), "text")}
_ENVELOPE = ("schemas", "meta")


@dataclass(slots=True)
class Wanted:
    name: str
    external_id: str | None
    members: membership.Edit = field(default_factory=membership.Edit)


def whole(body: Json) -> Wanted:
    """Of a POST or a PUT."""
    wanted = Wanted(
        _name(value_of(body, "displayName")), _external_id(value_of(body, "externalId"))
    )
    wanted.members.replace(_users(value_of(body, "members")))
    return wanted


async def patched(db: Db, group: DirectoryGroup, operations: list[Operation]) -> Wanted:
    wanted = Wanted(group.display_name, group.external_id)
    for operation in operations:
        for op, path, value in _steps(operation):
            await _apply(db, group, wanted, op, path, value)
    return wanted


def _steps(operation: Operation) -> list[tuple[str, str, Any]]:
    """One for each attribute, leaving out those of extensions, of which a group has none."""
    op, path, value = operation.op, operation.path, operation.value
    core = protocol.GROUP.lower()
    if path and not (path.lower() == core and op != "remove" and isinstance(value, dict)):
        given = {path: value}
    else:
        given = {key: each for key, each in value.items() if key.lower() not in _ENVELOPE}
        given |= nested if isinstance(nested := value_of(given, core), dict) else {}
        given = {key: each for key, each in given.items() if key.lower() != core}
    return [
        (op, key, each)
        for key, each in given.items()
        if key.lower().startswith(core) or not key.lower().startswith("urn:")
    ]


async def _apply(
    db: Db, group: DirectoryGroup, wanted: Wanted, op: str, path: str, value: Any
) -> None:
    parts, which = _parse(path)
    match parts, which:
        case ["displayname"], None if op == "remove":
            raise ScimError("mutability", "displayName is required, so it cannot be removed.")
        case ["displayname"], None:
            wanted.name = _name(value)
        case ["externalid"], None:
            wanted.external_id = None if op == "remove" else _external_id(value)
        case ["members"], None:
            _edit_members(wanted.members, op, value)
        case ["members"], str(text):
            condition = filters.condition(text, MEMBER)
            chosen = await membership.matching(db, group, wanted.members, condition)
            if op == "replace" and not chosen:
                raise ScimError("noTarget", f"No member matches {text}.")
            if op != "add":
                wanted.members.remove(chosen)
            if op != "remove":
                wanted.members.add(_users(value))
        case ["id"], None if op != "remove" and value == group.id:
            pass  # Okta repeats it in a rename.
        case ["id" | "meta" | "members", *_], _:
            raise ScimError("mutability", f"{path} cannot be changed.")
        case _:
            raise ScimError("invalidPath", f"A group has no {path}.")


def _parse(path: str) -> tuple[list[str], str | None]:
    """The attribute's names in lower case, and the filter on its values."""
    from scim2_models import Path, SCIMException

    try:
        parsed: Path[Any] = Path(filters.with_quotes(path))
    except SCIMException as error:
        raise ScimError("invalidPath", f"The path cannot be read: {error.detail}.") from None
    which = parsed.value_filter
    return [part.lower() for part in parsed.parts], None if which is None else str(which)


def _edit_members(edit: membership.Edit, op: str, value: Any) -> None:
    if op == "add":
        # What could never be a user's ID, such as a nested group's, does not hold up the rest.
        given = _values(value)
        if others := [each for each in given if not each.isdigit()]:
            log.warning("left out members that are not users", values=clip(", ".join(others)))
        edit.add(_users([{"value": each} for each in given if each.isdigit()]))
    elif op == "replace" or value is None:
        edit.replace(_users(value))
    else:  # Entra ID lists whom to remove, where the standard would empty the group.
        edit.remove([each for each in map(protocol.user_id_of, _values(value)) if each])


def _values(members: Any) -> list[str]:
    listed = members if isinstance(members, list) else [] if members is None else [members]
    values = [value_of(each, "value") if isinstance(each, dict) else None for each in listed]
    if not all(type(value) in (str, int) for value in values):
        raise ScimError("invalidValue", "Each member must be an object whose value is a user's id.")
    return [str(value) for value in values]


def _users(members: Any) -> list[int]:
    ids = []
    for value in _values(members):
        if (user_id := protocol.user_id_of(value)) is None:
            raise membership.not_a_user(value)
        ids.append(user_id)
    return ids


def _name(value: Any) -> str:
    return _text("displayName", value)


def _external_id(value: Any) -> str | None:
    return None if value in (None, "") else _text("externalId", value)


def _text(attribute: str, value: Any) -> str:
    """As it was sent, spaces and all."""
    is_text = isinstance(value, str) and value.strip()
    if not is_text or len(value) > 255 or has_control_characters(value):
        raise ScimError("invalidValue", f"{attribute} must be one line of 1 to 255 characters.")
    return str(value)
