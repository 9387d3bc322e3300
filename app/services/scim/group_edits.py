"""Parsing a SCIM request into changes to a group.

scim2-models only parses the paths. To apply a PATCH it would need every member in memory.
"""

import re
from dataclasses import dataclass, field
from itertools import count
from typing import Any

from sqlalchemy import literal

from app.database.transaction import Db
from app.logs import log
from app.models import DirectoryGroup, User
from app.services.scim import filters, group_members, protocol
from app.services.scim.filters import Column, Condition
from app.services.scim.protocol import Operation, ScimError, value_of
from app.terms import Json
from app.text import clip, has_control_characters

MEMBER = {"value": Column(User.id, "user_id"), "type": Column(literal("User"), "text")}
MAX_MEMBERS = 100_000
MAX_FILTERS = 10
_IGNORED_KEYS = ("schemas", "meta")
_ONE_ID = re.compile(r'value\s+eq\s+(?:"([\w-]*)"|([0-9]+))', re.IGNORECASE)
_BY_ID = re.compile(
    rf"(?:{re.escape(protocol.GROUP)}:)?members"
    rf"\[\s*{_ONE_ID.pattern}(?:\s+or\s+{_ONE_ID.pattern})*\s*\]",
    re.IGNORECASE,
)


@dataclass(slots=True)
class GroupUpdate:
    name: str
    external_id: str | None
    members: group_members.MemberChanges = field(default_factory=group_members.MemberChanges)


@dataclass(frozen=True, slots=True)
class _Filtered:
    """An operation that selects members by a filter, and so needs a query."""

    op: str
    text: str
    condition: Condition
    added: list[int]


class Patch:
    """A PATCH, parsed without the database, so that no lock is held while a long one is parsed."""

    def __init__(self, group_id: str, body: Json) -> None:
        self._group_id = group_id
        self._attributes: Json = {}
        self._left_out: list[str] = []
        # Filtered operations alternate with edits, which hold the net effect of those in between.
        self._edits = [group_members.MemberChanges()]
        self._filtered: list[_Filtered] = []
        self._scans = count(1)
        for operation in protocol.operations(body):
            for op, path, value in _steps(operation):
                self._read(op, path, value)
        named = sum(len(each.added) + len(each.removed) for each in self._edits)
        _check_count(named + sum(len(each.added) for each in self._filtered))
        if self._left_out:
            values = clip(", ".join(self._left_out))
            log.warning("left out members that are not users", values=values)

    async def wanted(self, db: Db, group: DirectoryGroup) -> GroupUpdate:
        members = group_members.MemberChanges()
        _extend(members, self._edits[0])
        for step, following in zip(self._filtered, self._edits[1:], strict=True):
            chosen = await group_members.matching(db, group, members, step.condition)
            if step.op == "replace" and not chosen:
                raise ScimError("noTarget", f"No member matches {step.text}.")
            if step.op != "add":
                members.remove(chosen)
            members.add(step.added)
            _extend(members, following)
        name = self._attributes.get("displayName", group.display_name)
        return GroupUpdate(name, self._attributes.get("externalId", group.external_id), members)

    def _read(self, op: str, path: str, value: Any) -> None:
        if op == "remove" and _BY_ID.fullmatch(path):
            self._edits[-1].remove(_ids([a or b for a, b in _ONE_ID.findall(path)]))
            return
        match _parse(path):
            case ["displayname"], None if op == "remove":
                raise ScimError("mutability", "displayName is required, so it cannot be removed.")
            case ["displayname"], None:
                self._attributes["displayName"] = _name(value)
            case ["externalid"], None:
                self._attributes["externalId"] = None if op == "remove" else _external_id(value)
            case ["members"], None:
                self._edit_members(op, value)
            case ["members"], str(text):
                self._filter_members(op, text, value)
            case ["id"], None if op != "remove" and value == self._group_id:
                pass  # Okta repeats it in a rename.
            case ["id" | "meta" | "members", *_], _:
                raise ScimError("mutability", f"{path} cannot be changed.")
            case _:
                raise ScimError("invalidPath", f"A group has no {path}.")

    def _edit_members(self, op: str, value: Any) -> None:
        edit = self._edits[-1]
        if op == "add":
            # Skip values that cannot be user IDs, such as nested groups, instead of failing.
            given = _values(value)
            self._left_out += [each for each in given if not each.isdigit()]
            edit.add([_user(each) for each in given if each.isdigit()])
        elif op == "replace" or value is None:
            edit.replace(_users(value))
        else:  # Entra ID lists whom to remove, where the standard would empty the group.
            edit.remove(_ids(_values(value)))

    def _filter_members(self, op: str, text: str, value: Any) -> None:
        if len(self._filtered) == MAX_FILTERS:
            detail = (
                f"A PATCH may choose members by a filter {MAX_FILTERS} times at most. "
                'Adding members, and removing members[value eq "ID"], do not count.'
            )
            raise ScimError("tooMany", detail)
        added = [] if op == "remove" else _users(value)
        condition = filters.condition(text, MEMBER, self._scans)
        self._filtered.append(_Filtered(op, text, condition, added))
        self._edits.append(group_members.MemberChanges())


def whole(body: Json) -> GroupUpdate:
    """Parse the body of a POST or a PUT."""
    wanted = GroupUpdate(
        _name(value_of(body, "displayName")), _external_id(value_of(body, "externalId"))
    )
    members = set(_users(value_of(body, "members")))
    _check_count(len(members))
    wanted.members.replace(members)
    return wanted


def _check_count(members: int) -> None:
    if members > MAX_MEMBERS:
        raise ScimError("tooMany", f"One request may name {MAX_MEMBERS:,} members at most.")


def _extend(edit: group_members.MemberChanges, later: group_members.MemberChanges) -> None:
    if later.removes_the_rest:
        edit.replace(later.added)
    else:
        edit.remove(later.removed)
        edit.add(later.added)


def _steps(operation: Operation) -> list[tuple[str, str, Any]]:
    """Split an operation into one step for each attribute, ignoring schema extensions."""
    op, path, value = operation.op, operation.path, operation.value
    core = protocol.GROUP.lower()
    if path and not (path.lower() == core and op != "remove" and isinstance(value, dict)):
        given = {path: value}
    else:
        given = {key: each for key, each in value.items() if key.lower() not in _IGNORED_KEYS}
        given |= nested if isinstance(nested := value_of(given, core), dict) else {}
        given = {key: each for key, each in given.items() if key.lower() != core}
    return [
        (op, key, each)
        for key, each in given.items()
        if key.lower().startswith(core) or not key.lower().startswith("urn:")
    ]


def _parse(path: str) -> tuple[list[str], str | None]:
    """The attribute's names in lower case, and the filter on its values."""
    if "[" not in path:
        return list(protocol.attribute_path(path)), None

    from scim2_models import Path, SCIMException

    try:
        parsed: Path[Any] = Path(filters.with_quotes(path))
    except SCIMException as error:
        raise ScimError("invalidPath", f"The path cannot be read: {error.detail}.") from None
    which = parsed.value_filter
    return [part.lower() for part in parsed.parts], None if which is None else str(which)


def _values(members: Any) -> list[str]:
    listed = members if isinstance(members, list) else [] if members is None else [members]
    values = [value_of(each, "value") if isinstance(each, dict) else None for each in listed]
    if not all(type(value) in (str, int) for value in values):
        raise ScimError("invalidValue", "Each member must be an object whose value is a user's id.")
    return [str(value) for value in values]


def _users(members: Any) -> list[int]:
    return [_user(value) for value in _values(members)]


def _user(value: str) -> int:
    if (user_id := protocol.user_id_of(value)) is None:
        raise group_members.not_a_user(value)
    return user_id


def _ids(values: list[str]) -> list[int]:
    """The IDs of members to remove. A value that is not a user ID is ignored."""
    return [each for each in map(protocol.user_id_of, values) if each]


def _name(value: Any) -> str:
    return _text("displayName", value)


def _external_id(value: Any) -> str | None:
    value = str(value) if type(value) is int else value
    return None if value in (None, "") else _text("externalId", value)


def _text(attribute: str, value: Any) -> str:
    """Validate a text value, and return it untrimmed."""
    is_text = isinstance(value, str) and value.strip()
    if not is_text or len(value) > 255 or has_control_characters(value):
        raise ScimError("invalidValue", f"{attribute} must be one line of 1 to 255 characters.")
    return str(value)
