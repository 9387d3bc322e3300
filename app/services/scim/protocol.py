"""SCIM's messages: what a request asks for, and the shapes of answers and errors."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any

from app.errors import InvalidInput, LoginTaken, NotFound, Problem
from app.services.base.audit import Actor
from app.services.base.runtime import Runtime
from app.terms import Json
from app.text import clip

PREFIX = "/scim/v2"
MEDIA_TYPE = "application/scim+json"
USER = "urn:ietf:params:scim:schemas:core:2.0:User"
GROUP = "urn:ietf:params:scim:schemas:core:2.0:Group"
ENTERPRISE = "urn:ietf:params:scim:schemas:extension:enterprise:2.0:User"
MAX_PAGE = 200
_MESSAGES = "urn:ietf:params:scim:api:messages:2.0"
_MAX_NESTING = 12
_ALWAYS = (("id",), ("schemas",))
_PATCH_KEYS = ("operations", "op", "path", "value")

AttributePath = tuple[str, ...]


class ScimError(Problem):
    """`scim_type` is one of the keywords of RFC 7644, section 3.12."""

    def __init__(self, scim_type: str, detail: str) -> None:
        super().__init__(clip(detail, 500))
        self.scim_type = scim_type
        self.status = 409 if scim_type == "uniqueness" else 400


@dataclass(frozen=True, slots=True)
class ScimClient:
    """The authenticated SCIM client, and the one connection that it may act on."""

    connection: str
    actor: Actor


@dataclass(frozen=True, slots=True)
class Selection:
    """`attributes` and `excludedAttributes`, as paths in lower case."""

    only: Sequence[AttributePath] = ()
    excluded: Sequence[AttributePath] = ()

    @classmethod
    def read(cls, given: Mapping[str, Any]) -> "Selection":
        only, excluded = (_paths(given, name) for name in ("attributes", "excludedAttributes"))
        return cls(only and [*only, *_ALWAYS], [path for path in excluded if path not in _ALWAYS])

    def wants(self, attribute: str) -> bool:
        """Whether the attribute is selected, so a costly one like `members` can be skipped."""
        name = attribute.lower()
        is_listed = not self.only or any(path[0] == name for path in self.only)
        return is_listed and (name,) not in self.excluded

    def apply(self, resource: Json) -> Json:
        if self.only:
            resource = _pruned(resource, _tree(self.only), keep=True)
        if self.excluded:
            resource = _pruned(resource, _tree(self.excluded), keep=False)
        return resource


@dataclass(frozen=True, slots=True)
class Search:
    filter: str | None
    start_index: int
    count: int
    selection: Selection

    @classmethod
    def read(cls, given: Mapping[str, Any]) -> "Search":
        """Parse a query string or a SearchRequest. Numbers that are out of range are clamped."""
        if not isinstance(text := value_of(given, "filter"), str | None):
            raise ScimError("invalidFilter", "filter must be a string.")
        start_index = min(max(_number(given, "startIndex", 1), 1), 2**62)
        count = min(max(_number(given, "count", MAX_PAGE), 0), MAX_PAGE)
        return cls(text, start_index, count, Selection.read(given))

    @property
    def offset(self) -> int:
        return self.start_index - 1


@dataclass(frozen=True, slots=True)
class Operation:
    op: str
    """`add`, `replace` or `remove`."""
    path: str | None
    value: Any


def read_body(data: bytes) -> Json:
    try:
        body = json.loads(data, object_pairs_hook=_object)
    except (ValueError, RecursionError):
        raise ScimError("invalidSyntax", "The body is not valid JSON.") from None
    if not isinstance(body, dict):
        raise ScimError("invalidSyntax", "The body must be a JSON object.")
    level: list[Any] = [body]
    for _ in range(_MAX_NESTING):
        level = [child for each in level for child in _children(each)]
    if level:
        raise ScimError("invalidSyntax", f"The body nests more than {_MAX_NESTING} deep.")
    return body


def operations(body: Json) -> list[Operation]:
    """The operations of a PATCH."""
    given = value_of(body, "Operations")
    if not (given and isinstance(given, list) and all(isinstance(each, dict) for each in given)):
        raise ScimError("invalidSyntax", "Operations must be a list of one or more objects.")
    return [_operation(each) for each in given]


def value_of(given: Mapping[str, Any], name: str) -> Any:
    """Look up an attribute, ignoring case as SCIM requires."""
    if name in given:
        return given[name]
    return next((value for key, value in given.items() if key.lower() == name.lower()), None)


def user_id_of(text: str) -> int | None:
    """Parse a SCIM `id` as a user ID, or return None if it cannot be one."""
    is_ours = text.isascii() and text.isdigit() and len(text) < 19 and text[0] != "0"
    return int(text) if is_ours else None


def not_found(kind: str) -> NotFound:
    return NotFound(f"There is no such {kind}.")


def location(rt: Runtime, path: str) -> str:
    return f"{rt.settings.base_url}{PREFIX}/{path}"


def meta(rt: Runtime, kind: str, resource_id: str, created: datetime, modified: datetime) -> Json:
    return {
        "resourceType": kind,
        "created": created.isoformat().replace("+00:00", "Z"),
        "lastModified": modified.isoformat().replace("+00:00", "Z"),
        "location": location(rt, f"{kind}s/{resource_id}"),
    }


def list_response(resources: Sequence[Json], total: int, start_index: int = 1) -> Json:
    return {
        "schemas": [f"{_MESSAGES}:ListResponse"],
        "totalResults": total,
        "startIndex": start_index,
        "itemsPerPage": len(resources),
        "Resources": resources,
    }


def error_response(problem: Problem) -> tuple[int, Json]:
    """The SCIM status and body for any problem, including those that shared services raise."""
    status, scim_type = problem.status, getattr(problem, "scim_type", None)
    if isinstance(problem, InvalidInput):
        status, scim_type = 400, "invalidValue"
    elif isinstance(problem, LoginTaken):
        scim_type = "uniqueness"
    detail = f"{problem.detail} ({problem.reference})" if problem.reference else problem.detail
    body = {"schemas": [f"{_MESSAGES}:Error"], "status": str(status), "detail": detail}
    return status, body | ({"scimType": scim_type} if scim_type else {})


def _object(pairs: list[tuple[str, Any]]) -> Json:
    """Build a JSON object, refusing conflicting duplicate keys that could hide a deactivation."""
    given = dict(pairs)
    if len({key.lower() for key in given}) < len(pairs):
        seen: Json = {}
        for key, value in pairs:
            name = key.lower()
            if name in _PATCH_KEYS:
                first = seen.setdefault(name, value)
            elif "active" in name or name.startswith("urn:"):
                first = seen.setdefault(key, value)  # Keys that differ in case are both read later.
            else:
                continue
            if first != value:
                raise ScimError("invalidSyntax", f'"{key}" is given twice, with different values.')
    return given


def _operation(given: Json) -> Operation:
    op, path, value = (value_of(given, name) for name in ("op", "path", "value"))
    if not isinstance(op, str) or (op := op.lower()) not in ("add", "replace", "remove"):
        raise ScimError("invalidSyntax", "op must be add, replace or remove.")
    if not isinstance(path, str | None):
        raise ScimError("invalidPath", "path must be a string.")
    path = path and path.strip()
    if op == "remove" and not path:
        raise ScimError("noTarget", "A remove needs a path.")
    if op != "remove" and "value" not in map(str.lower, given):
        raise ScimError("invalidValue", f"An operation to {op} needs a value.")
    if not path and not isinstance(value, dict):
        raise ScimError("invalidValue", "With no path, the value must be an object.")
    return Operation(op, path or None, value)


def _children(value: Any) -> Any:
    return value.values() if isinstance(value, dict) else value if isinstance(value, list) else ()


def _number(given: Mapping[str, Any], name: str, default: int) -> int:
    try:
        return default if (value := value_of(given, name)) is None else int(str(value))
    except ValueError:
        raise ScimError("invalidValue", f"{name} must be a whole number.") from None


def _paths(given: Mapping[str, Any], name: str) -> list[AttributePath]:
    names = value_of(given, name) or []
    names = names.split(",") if isinstance(names, str) else names
    is_list = isinstance(names, list) and all(isinstance(each, str) for each in names)
    if not is_list or len(names) > 200:
        raise ScimError("invalidValue", f"{name} must be a list of at most 200 names.")
    return [attribute_path(each) for each in names if each.strip()]


def attribute_path(name: str) -> AttributePath:
    """The keys that lead to an attribute, in lower case. An extension's URN is one of them."""
    name, extension = name.strip().lower(), ENTERPRISE.lower()
    if name == extension:
        return (name,)
    urn, _, rest = name.rpartition(":")
    is_core = urn in ("", USER.lower(), GROUP.lower())
    return tuple(rest.split(".")) if is_core else (urn, *rest.split("."))


def _tree(paths: Sequence[AttributePath]) -> Json:
    """Paths by their first name, and so on down. None stands for a whole attribute."""
    tails: dict[str, list[AttributePath]] = {}
    for path in paths:
        tails.setdefault(path[0], []).append(path[1:_MAX_NESTING])
    return {name: None if () in rest else _tree(rest) for name, rest in tails.items()}


def _pruned(value: Json, tree: Json, *, keep: bool) -> Json:
    result = {}
    for key, item in value.items():
        below = tree.get(key.lower(), {})
        if not below or not isinstance(item, dict | list):
            if (below is None) == keep:
                result[key] = item
        elif isinstance(item, dict):
            result[key] = _pruned(item, below, keep=keep)
        else:
            result[key] = [_pruned(e, below, keep=keep) if isinstance(e, dict) else e for e in item]
    return result
