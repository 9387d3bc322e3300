"""What each person should have, from what has been said of them. It shares no code with the app."""

from dataclasses import dataclass, field
from datetime import UTC, datetime

NEVER = datetime.max.replace(tzinfo=UTC)


@dataclass
class Connection:
    on: bool = True
    mapping: dict = field(default_factory=dict)
    ignores_groups: bool = False
    domains: tuple = ()  # The studio's has none, and then no list or default of its own.
    listed: list | None = None
    default: str | None = None
    end: datetime = NEVER


@dataclass
class Person:
    login: str
    connection: Connection
    disabled: bool = False
    revoked: bool = False
    given: str | None = None  # By an admin or an import.
    asserted: set | None = None
    member_of: set = field(default_factory=set)
    held: tuple | None = None  # Their group and its source, after the step before.
    own_end: datetime = NEVER

    @property
    def end(self):
        return min(self.own_end, self.connection.end)

    def reason(self, now):
        own = self.connection
        reasons = {
            "disabled": self.disabled,
            "revoked": self.revoked,
            "connection_off": own.default and not own.on,
            "domain_removed": own.domains and self.login.partition("@")[2] not in own.domains,
            "expired": self.end <= now,
        }
        return next((reason for reason, holds in reasons.items() if holds), None)


@dataclass
class Site:
    groups: list
    admin_groups: set
    default: str

    def gives(self, own, names):
        """The groups that these names of the IdP's lead to, highest first."""
        named = {own.mapping.get(name, name) for name in names or ()}
        return [g for g in self.groups if g in named and (own.listed is None or g in own.listed)]

    def has_living_source(self, person, group, source):
        own = person.connection
        if source == "admin":
            return group == person.given
        from_directory = self.gives(own, person.member_of)
        if source == "default":
            latest = from_directory if person.asserted is None else self.gives(own, person.asserted)
            is_owed = own.on and not own.ignores_groups and (latest or person.given)
            return group == (own.default or self.default) and not is_owed
        if own.ignores_groups and (group, source) == person.held:
            return own.listed is None or group in own.listed
        offered = from_directory if source == "directory" else self.gives(own, person.asserted)
        if not (own.on or own.domains):  # Under passwords, the IdP makes no new admin.
            was = person.held and person.held[0]
            offered = [g for g in offered if g == was or g not in self.admin_groups]
        return offered[:1] == [group]
