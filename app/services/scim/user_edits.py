"""Applying a request's attributes to a SCIM User.

An invalid attribute that none of our fields depends on is dropped, and does not block the others.
Import this on first use, as it loads `user_model`.
"""

import json
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from app.logs import log
from app.services.scim import filters, user_model, user_values
from app.services.scim.protocol import (
    ENTERPRISE,
    AttributePath,
    Operation,
    ScimError,
    attribute_path,
)
from app.services.scim.user_values import decides
from app.terms import Json
from app.text import clip, one_line

MAX_SIZE = 64_000
MAX_OPERATIONS = 200
MAX_COMPARISONS = 2000
_READ_ONLY = ("id", "meta", "groups")
_JOINT = re.compile(r"\b(?:and|or)\b", re.IGNORECASE)

Steps = Sequence[tuple[Operation, bool]]
"""An operation for each attribute, and whether the sender gave it as a `path`."""


@dataclass(frozen=True, slots=True)
class _Target:
    """The attribute that a PATCH path selects."""

    attribute: Json
    names: AttributePath
    filter: str
    """With its brackets, or empty."""

    @property
    def path(self) -> str:
        names = list(self.names)
        urn = f"{names.pop(0)}:" if names[0] == ENTERPRISE and names[1:] else ""
        return urn + ".".join([names[0] + self.filter, *names[1:]])


def whole(steps: Steps) -> Json:
    """The resource that a POST or a PUT describes."""
    given: Json = {}
    attributes, dropped = {}, list[str]()
    for step, _ in steps:
        if attribute := user_values.sub_attribute(user_model.schema(), step.path or ""):
            given[attribute["name"]], attributes[attribute["name"]] = step.value, attribute
        else:
            dropped.append(step.path or "")
    resource = {}
    for name, value in _within_size(given, dropped).items():
        try:
            value = user_values.conformed(attributes[name], (name,), value, dropped)
            resource[name] = user_model.validated(name, value)
        except ScimError:
            if decides((name,)):
                raise
            dropped.append(name)
    return _finished(resource, dropped)


def patched(before: Json, steps: Steps, *, sets_active: bool) -> Json:
    """Apply a PATCH.

    An error in an attribute that we use fails the request. Any other error is ignored if the
    request also sets `active` or an attribute that we use.
    """
    patch, faults, matters = _Patch(before), list[ScimError](), sets_active
    known = []
    for step, is_path in steps:
        path = step.path or ""
        head = attribute_path(path.partition("[")[0])[0]
        if head == "password":
            continue
        if head not in _READ_ONLY and (target := _target(path)):
            known.append((step, target))
            continue
        patch.dropped.append(path.partition("[")[0])
        if head in _READ_ONLY:
            faults.append(ScimError("mutability", f"{path} cannot be changed."))
        elif is_path and (":" not in head or head == ENTERPRISE.lower()):
            faults.append(ScimError("invalidPath", f'A user has no attribute "{path}".'))
    if len(known) > MAX_OPERATIONS:
        raise ScimError("invalidValue", f"A PATCH may change {MAX_OPERATIONS} values at most.")
    # Apply the attributes that we use first, so that the rest cannot use up the limits.
    known.sort(key=lambda each: not decides(each[1].names[:1]))
    for step, target in known:
        try:
            patch.apply(step, target)
            matters |= decides(target.names)
        except ScimError as fault:
            if decides(target.names):
                raise
            faults.append(fault)
            patch.dropped.append(".".join(target.names))
    if faults and not matters:
        raise faults[0]
    return _finished(patch.resource, patch.dropped)


class _Patch:
    """A user's attributes so far, and how much more work the request may cause."""

    def __init__(self, before: Json) -> None:
        self.resource = dict(before)
        self.dropped: list[str] = []
        self._characters_left, self._comparisons_left = MAX_SIZE, MAX_COMPARISONS

    def apply(self, step: Operation, target: _Target) -> None:
        op, value, name = step.op, step.value, target.names[0]
        if op == "remove":  # Only a list's entries can be chosen by value.
            is_choice = target.attribute.get("multiValued") and isinstance(value, list | dict)
            value = value if is_choice else None
        self._spend(op, target, value)
        if op != "remove":
            conform = user_values.single if target.filter else user_values.conformed
            value = conform(target.attribute, target.names, value, self.dropped)
            op = "replace" if value is None else op
        operation = {"op": op, "path": filters.with_quotes(target.path), "value": value}
        after = user_model.patched(name, self.resource.get(name), operation)
        if _size(after) > MAX_SIZE:
            raise _too_large()
        self.resource[name] = after

    def _spend(self, op: str, target: _Target, value: Any) -> None:
        """Charge the request's limits. The cost is the stored values times the filter's terms."""
        if (size := _size(value)) > self._characters_left:
            raise _too_large()
        self._characters_left -= size
        stored = self.resource.get(target.names[0])
        held = len(stored) if isinstance(stored, list) else 0
        given = len(value) if isinstance(value, list) else 0
        terms = 1 + len(_JOINT.findall(target.filter[: filters.MAX_LENGTH]))
        terms += given if op == "remove" else 0
        cost = held * terms + given + len(target.filter) // 4  # A filter is slow to parse, too.
        if cost > self._comparisons_left:
            detail = "This PATCH goes through too many values. Send it in parts, or as a PUT."
            raise ScimError("tooMany", detail)
        self._comparisons_left -= cost


def _target(path: str) -> _Target | None:
    """None if a user has no such attribute."""
    head, bracket, rest = path.partition("[")
    condition, end, tail = rest.rpartition("]") if "]" in rest else (rest, "", "")
    given = attribute_path(head + tail)
    given = (ENTERPRISE, *given) if given[0] == "manager" else given
    attribute, names = user_model.schema(), []
    for name in given:
        if (found := user_values.sub_attribute(attribute, name)) is None:
            return None
        attribute = found
        names.append(attribute["name"])
    return _Target(attribute, tuple(names), bracket + condition + end)


def _finished(resource: Json, dropped: list[str]) -> Json:
    kept = _within_size({k: v for k, v in resource.items() if v is not None}, dropped)
    if dropped:  # Log only names, since a value may be a secret.
        names = one_line(clip(", ".join(dict.fromkeys(dropped))))
        log.warning("left out attributes that are unknown or cannot be read", attributes=names)
    return kept


def _within_size(resource: Json, dropped: list[str]) -> Json:
    """Drop the largest attributes that we do not use, such as a photo, until the resource fits."""
    kept, sizes = dict(resource), {name: _size({name: value}) for name, value in resource.items()}
    spare = sorted((name for name in kept if not decides((name,))), key=sizes.__getitem__)
    while sum(sizes[name] for name in kept) > MAX_SIZE:
        if not spare:
            raise _too_large()
        dropped.append(spare.pop())
        del kept[dropped[-1]]
    return kept


def _size(value: Any) -> int:
    return len(json.dumps(value, ensure_ascii=False))


def _too_large() -> ScimError:
    return ScimError("invalidValue", f"A user may take up {MAX_SIZE} characters at most.")
