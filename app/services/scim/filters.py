"""SCIM's filters, as SQL."""

import json
import operator
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from datetime import UTC, datetime
from itertools import count
from typing import TYPE_CHECKING, Any, Literal

from sqlalchemy import ColumnElement, SQLColumnExpression, Text, and_, cast, false, func, not_, or_

from app.models.user import match_key
from app.services.scim.protocol import ScimError, attribute_path, user_id_of
from app.text import has_control_characters

if TYPE_CHECKING:
    from scim2_models.path import FilterNode

MAX_LENGTH = 2000
MAX_DEPTH = 8
MAX_SCANS = 20
# The first branch skips quoted strings. The second finds values that Entra ID left unquoted.
_VALUE = re.compile(
    r'"(?:[^"\\]|\\.)*"|(?<=\s)(eq|ne|co|sw|ew|[gl][te])\s+([^\s"()\[\]]+)', re.IGNORECASE
)
_ORDERINGS = {name: getattr(operator, name) for name in ("eq", "gt", "ge", "lt", "le")}

Condition = ColumnElement[bool]


@dataclass(frozen=True, slots=True)
class Column:
    """A filterable attribute. `key` and `text` both ignore case, but only `key` uses an index."""

    sql: SQLColumnExpression[Any]
    kind: Literal["exact", "key", "text", "user_id", "boolean", "time"] = "exact"


@dataclass(frozen=True, slots=True)
class Many:
    """A multi-valued attribute.

    `any_of` takes a function that builds the condition on one value, and returns the condition that
    any value matches.
    """

    any_of: Callable[[Callable[["Attributes"], Condition]], Condition]


Attributes = Mapping[str, Column | Many]
"""By name in lower case, such as `name.givenname`."""


def condition(text: str, attributes: Attributes, scans: Iterator[int] | None = None) -> Condition:
    """Compile a filter to SQL. Pass one `count(1)` as `scans` to share the limit across filters."""
    return _compile(parse(text), attributes, 1, scans or count(1))


def parse(text: str) -> "FilterNode":
    from scim2_models import SCIMException, ScimFilter

    try:
        return ScimFilter(with_quotes(text)).ast
    except SCIMException as error:
        raise _invalid(f"The filter cannot be read: {error.detail}.") from None


def with_quotes(text: str) -> str:
    """Quote the unquoted values in a filter or a PATCH path, and refuse one that is too long."""
    if len(text) > MAX_LENGTH:
        raise _invalid(f"A filter or a path may have at most {MAX_LENGTH} characters.")
    return _VALUE.sub(_quoted, text)


def _quoted(match: re.Match[str]) -> str:
    if match[2] is None or match[2].lower() in ("true", "false", "null"):
        return match[0]
    return f"{match[1]} {json.dumps(match[2])}"


def _invalid(detail: str) -> ScimError:
    return ScimError("invalidFilter", detail)


def _compile(node: Any, attributes: Attributes, depth: int, scans: Iterator[int]) -> Condition:
    """`scans` counts the comparisons that may each have to read every row."""
    from scim2_models.path import AttrPath, Comparison, LogicalExpr, Not, Present, ValuePath

    if depth > MAX_DEPTH:
        raise _invalid(f"A filter may nest at most {MAX_DEPTH} deep.")
    if isinstance(node, LogicalExpr):
        terms = [_compile(term, attributes, depth + 1, scans) for term in node.terms]
        return and_(*terms) if node.op == "and" else or_(*terms)
    if isinstance(node, Not):
        return not_(_compile(node.expr, attributes, depth + 1, scans))
    path = attribute_path(str(node.attr_path))
    if isinstance(many := attributes.get(path[0]), Many):
        part = AttrPath(node.attr_path.sub_attr or "value")
        if isinstance(node, ValuePath):
            inner = node.val_filter
        else:
            is_presence = isinstance(node, Present)
            inner = Present(part) if is_presence else Comparison(part, node.op, node.value)
        return many.any_of(lambda columns: _compile(inner, columns, depth + 1, scans))
    column = attributes.get(".".join(path))
    if not isinstance(column, Column) or isinstance(node, ValuePath):
        raise _invalid(f"Cannot filter by {node.attr_path}, only by {', '.join(attributes)}.")
    op = "pr" if isinstance(node, Present) else node.op.value
    is_lookup = op == "eq" and column.kind in ("exact", "key", "user_id")
    if not is_lookup and next(scans) > MAX_SCANS:
        detail = f"A request may make at most {MAX_SCANS} comparisons that no index answers."
        raise ScimError("tooMany", detail)
    if op == "pr":
        return _is_present(column)
    if node.value is None and op in ("eq", "ne"):
        return not_(_is_present(column)) if op == "eq" else _is_present(column)
    # Never NULL, or `not` would miss the rows that lack the attribute.
    matches = column.sql.is_not(None) & _compare(column, "eq" if op == "ne" else op, node.value)
    return not_(matches) if op == "ne" else matches


def _is_present(column: Column) -> Condition:
    is_set = column.sql.is_not(None)
    return is_set & (column.sql != "") if column.kind in ("exact", "key", "text") else is_set


def _compare(column: Column, op: str, value: Any) -> Condition:
    sql: Any = column.sql
    if column.kind == "boolean":
        if op != "eq" or str(value).lower() not in ("true", "false"):
            raise _invalid("A boolean can only be equal, or not, to true or false.")
        return and_(sql) if str(value).lower() == "true" else not_(sql)
    if not isinstance(value, str) or has_control_characters(value):
        raise _invalid("The value in a filter must be text, with no control characters.")
    if column.kind == "time":
        if op not in _ORDERINGS:
            raise _invalid(f"A time cannot be compared by {op}.")
        return and_(_ORDERINGS[op](sql, _time(value)))
    if column.kind == "user_id":
        if op == "eq":
            return and_(sql == user_id) if (user_id := user_id_of(value)) else false()
        sql = cast(sql, Text)
    elif column.kind == "key":
        value = match_key(value)
    elif column.kind == "text":
        sql, value = func.lower(sql), func.lower(value)
    return _compare_text(sql, op, value)


def _compare_text(sql: Any, op: str, value: Any) -> Condition:
    """Without LIKE, which ignores case on SQLite alone."""
    if op == "co":
        return or_(func.replace(sql, value, "") != sql, func.length(value) == 0)
    if op == "sw":
        return and_(func.substr(sql, 1, func.length(value)) == value)
    if op == "ew":
        return and_(func.substr(sql, func.length(sql) - func.length(value) + 1) == value)
    return and_(_ORDERINGS[op](sql, value))


def _time(text: str) -> datetime:
    try:
        time = datetime.fromisoformat(text)
        return time.astimezone(UTC) if time.tzinfo else time.replace(tzinfo=UTC)
    except (ValueError, OverflowError):
        raise _invalid(f'"{text}" is not a time such as 2030-01-31T12:00:00Z.') from None
