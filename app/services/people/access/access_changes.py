"""Counting whom a change promotes, demotes, shuts out or lets in."""

from collections.abc import Iterator, Mapping
from typing import get_args

from app.models import Site
from app.schemas.access import MAX_NAMED, AccessChange, AccessEffect
from app.services.people.access.decision import Decision

_Kind = tuple[AccessEffect, str | None, str | None]


class Tally:
    def __init__(
        self, before: Site, after: Site | None = None, renamed: Mapping[str, str] | None = None
    ) -> None:
        """The site's groups before and after, and the new name of any that is renamed."""
        after = after or before
        self._were_admins, self._are_admins = set(before.admin_groups), set(after.admin_groups)
        self._places = {name: place for place, name in enumerate(after.group_names)}
        self._renamed = renamed or {}
        self._changes: dict[_Kind, AccessChange] = {}

    def add(self, login_id: str, before: Decision, after: Decision) -> None:
        for kind in self._kinds(before, after):
            self._count(login_id, kind)

    def shut_out(self, login_id: str) -> None:
        self._count(login_id, ("shut_out", None, None))

    def changes(self) -> list[AccessChange]:
        order = get_args(AccessEffect)
        return sorted(self._changes.values(), key=lambda each: order.index(each.effect))

    def _count(self, login_id: str, kind: _Kind) -> None:
        if kind not in self._changes:
            self._changes[kind] = AccessChange(
                effect=kind[0], from_group=kind[1], to_group=kind[2], count=0, logins=[]
            )
        change = self._changes[kind]
        change.count += 1
        if change.count <= MAX_NAMED:
            change.logins.append(login_id)

    def _kinds(self, before: Decision, after: Decision) -> Iterator[_Kind]:
        if bool(before.access_reason) != bool(after.access_reason):
            yield "shut_out" if after.access_reason else "let_in", None, None
        if after.access_reason:
            return
        old, new = before.permission_group, after.permission_group
        was_admin, is_admin = old in self._were_admins, new in self._are_admins
        if was_admin != is_admin:
            yield "promoted" if is_admin else "demoted", old, new
        elif (same := self._renamed.get(old, old)) != new:
            is_higher = self._places[new] < self._places.get(same, -1)
            yield "promoted" if is_higher else "demoted", old, new
