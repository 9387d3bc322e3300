"""The one decision about access: whether someone may come in, in which group, and why.

It reads nothing and writes nothing. docs/access.md has its order of precedence as a table.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Literal, NamedTuple

from app.services.base.connection_policy import ConnectionPolicy
from app.terms import AccessReason, GroupSource, Status

Speaker = Literal["admin", "assertion", "directory"]


class Membership(NamedTuple):
    name: str
    is_superseded: bool
    """Whether an admin or an assertion has stated the user's group since they joined."""


class Facts(NamedTuple):
    """What is known of one person."""

    login_id: str
    is_disabled: bool
    is_revoked: bool
    is_invited: bool
    expires_at: datetime | None
    permission_group: str
    group_source: GroupSource
    awaits_first_group: bool
    asserted_groups: Sequence[str] | None
    directory_groups: Sequence[Membership]
    group_stated_by: Speaker | None = None
    """Who states their groups at this very moment, which makes that the latest statement."""


@dataclass(frozen=True, slots=True)
class AccessRules:
    """What holds for all the people of one connection, at one moment."""

    policy: ConnectionPolicy
    now: datetime
    groups: Sequence[str]
    """Those that its IdP may grant, in order of precedence."""
    has_default_group: bool
    group_mapping: Mapping[str, str]
    assumed_groups: Sequence[str]
    """What an assertion with no groups is taken to say."""
    ignores_group_updates: bool
    uses_passwords: bool

    def mapped(self, name: str) -> str:
        return self.group_mapping.get(name, name)

    def would_promote(self, name: str, current: str) -> bool:
        """Whether this group of the IdP's maps to one above the current one."""
        order, gives = self.policy.site.group_names, self.mapped(name)
        return gives in self.groups and order.index(gives) < order.index(current)

    def grantable(self, current: str) -> Sequence[str]:
        """Under passwords the directory makes no admin, or a SCIM token could make itself one."""
        if not self.uses_passwords:
            return self.groups
        return [n for n in self.groups if n == current or not self.policy.site.is_admin_group(n)]


class Decision(NamedTuple):
    """Its fields are columns of a user."""

    status: Status
    access_reason: AccessReason | None
    permission_group: str
    group_source: GroupSource
    access_ends_at: datetime | None

    @classmethod
    def of(cls, user: object) -> "Decision":
        """The one that is stored."""
        return cls._make(getattr(user, name) for name in cls._fields)

    def lacks_a_group(self, rules: AccessRules) -> bool:
        return self.group_source == "default" and not rules.has_default_group


def decide(facts: Facts, rules: AccessRules) -> Decision:
    status = _status(facts)
    end = min(filter(None, (facts.expires_at, rules.policy.connection.expires_at)), default=None)
    return Decision(status, _why_no_access(status, end, facts, rules), *_group(facts, rules), end)


def _status(facts: Facts) -> Status:
    if facts.is_disabled:
        return "disabled"
    if facts.is_revoked:
        return "revoked"
    return "invited" if facts.is_invited else "active"


def _why_no_access(
    status: Status, end: datetime | None, facts: Facts, rules: AccessRules
) -> AccessReason | None:
    policy = rules.policy
    if status in ("disabled", "revoked"):
        return status
    if not (policy.is_the_studios or policy.connection.is_active):
        return "connection_off"
    if not (policy.connection.is_for_guests or policy.covers(facts.login_id)):
        return "domain_removed"
    return "expired" if end and end <= rules.now else None


def _group(facts: Facts, rules: AccessRules) -> tuple[str, GroupSource]:
    group, source, policy = facts.permission_group, facts.group_source, rules.policy
    grantable = rules.grantable(group)

    def first_of(names: Iterable[str]) -> str | None:
        named = set(map(rules.mapped, names))
        return next((name for name in grantable if name in named), None)

    def or_default(name: str | None, giver: GroupSource) -> tuple[str, GroupSource]:
        return (name, giver) if name else (_default_group(rules), "default")

    is_given = source == "admin" or (source == "unknown" and not policy.became_admin_group(group))
    if is_given and rules.uses_passwords and policy.site.is_admin_group(group):
        return group, source
    if rules.ignores_group_updates and not facts.awaits_first_group:
        is_kept = is_given or (source != "default" and group in grantable)
        return or_default(group if is_kept else None, source)

    joined_since = (each.name for each in facts.directory_groups if not each.is_superseded)
    speaker = facts.group_stated_by or ("directory" if first_of(joined_since) else None)
    if speaker != "directory":
        if facts.asserted_groups is not None:
            return or_default(first_of(facts.asserted_groups or rules.assumed_groups), "assertion")
        if is_given:
            return group, source
    return or_default(first_of(each.name for each in facts.directory_groups), "directory")


def _default_group(rules: AccessRules) -> str:
    """A default that may not be granted has become an admin group, so the lowest stands in."""
    site = rules.policy.site
    ordinary = (name for name in reversed(site.group_names) if not site.is_admin_group(name))
    default = rules.policy.default_group
    return default if rules.has_default_group else next(ordinary, default)
