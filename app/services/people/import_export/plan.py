"""Planning an import: what its rows would do to the users. It does not touch the database."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, Literal

from app.errors import FieldError, InvalidInput, ManagedByIdp
from app.models import Site
from app.models.user import full_name, match_key
from app.schemas.common import Difference
from app.schemas.import_export import MAX_LISTED_CHANGES, ImportedRow, ImportReport
from app.services.base.runtime import Runtime
from app.services.base.site import sso_is_on
from app.services.people import guests, membership
from app.services.people.access import effects, statements
from app.services.people.access.access_changes import Tally
from app.services.people.access.access_rules import RulesBySlug
from app.services.people.access.decision import AccessRules, Decision
from app.services.people.access.statements import Statement
from app.services.people.changes import Batch
from app.services.people.import_export.cells import CellChecks
from app.services.people.import_export.faults import MAX_ERRORS, BadFile
from app.services.people.import_export.header import COLUMNS
from app.services.people.import_export.progress import Progress
from app.services.people.import_export.table import Table, trimmed
from app.services.people.stored import StoredUser
from app.terms import DEFAULT_CONNECTION, Status

Cells = dict[str, str]
_NAMED_LINES = 10
_HAS_NO_ZONE = re.compile(r"[0-9-]{10}(?:[ T][0-9:.]+)?")


class Plan:
    """Each `login_id` means the user who has it before the import, so row order does not matter."""

    def __init__(
        self, rt: Runtime, site: Site, rules: RulesBySlug, batch: Batch, report: ImportReport
    ) -> None:
        self.batch = batch
        self.rules_used: dict[str, AccessRules] = {}
        self._now = rt.clock()
        self._rules = rules
        self._vendors = {name: slug for slug in rules for name in rules[slug].policy.domains}
        self._tally = Tally(site)
        self._sso_is_on = sso_is_on(site, rt.settings)
        self._checks = CellChecks(site, sso_is_on=self._sso_is_on)
        self._report = report
        self._users: dict[str, StoredUser] = {}
        self._ids: set[str] = set()
        self._emails: set[str] = set()
        self._has_guests = any(each.policy.connection.is_for_guests for each in rules.values())
        self._holders: defaultdict[str, set[object]] = defaultdict(set)
        """If there are guests, who has each login and email: a user's ID, or a new one's line."""
        self._named_on: dict[str, int] = {}
        self._claimed_on: dict[str, int] = {}
        self._freed: set[str] = set()
        self._errors: list[FieldError] = []
        self._warnings: defaultdict[str, list[int]] = defaultdict(list)

    def make(self, table: Table, users: Sequence[StoredUser], progress: Progress) -> None:
        """Fill the batch and the report, or raise with the faults of every row."""
        for user in progress.through("reading", users):
            self._users[match_key(user.login_id)] = user
            self._users.setdefault(match_key(trimmed(user.login_id)), user)
            self._ids.add(str(user.id))
            self._emails.add(match_key(user.email))
            for address in (user.login_id, user.email) if self._has_guests else ():
                self._holders[match_key(address)].add(user.id)
        self._errors += table.errors
        for line, cells in progress.through("checking", table.rows, len(table.rows)):
            with self._refusals(line, cells):
                self._row(line, cells)
            if len(self._errors) >= MAX_ERRORS:
                break
        else:
            for key, line in self._claimed_on.items():
                if key in self._users and key not in self._freed:
                    self._refuse(line, "new_login_id", "another user has this login")
        if self._errors:
            raise BadFile(*sorted(self._errors, key=lambda error: error.line or 0)[:MAX_ERRORS])
        warnings = (f"{_lines(lines)}: {text}" for text, lines in self._warnings.items())
        self._report.warnings = [*table.warnings, *warnings]
        self._report.access_changes = self._tally.changes()

    @contextmanager
    def _refusals(self, line: int, cells: Cells) -> Iterator[None]:
        """Report the batch's errors against this row, unless a cell of it already has an error."""
        known = len(self._errors)
        try:
            yield
        except ManagedByIdp:
            self._refuse(line, "password_hash", "only the studio's own people are given passwords")
        except InvalidInput as refusal:
            for error in refusal.errors if len(self._errors) == known else ():
                is_new_login = error.field == "login_id" and "new_login_id" in cells
                self._refuse(line, "new_login_id" if is_new_login else error.field, error.message)

    def _row(self, line: int, cells: Cells) -> None:
        key = match_key(cells.get("login_id", ""))
        if not key:
            self._refuse(line, "login_id", "is empty")
        elif (first := self._named_on.setdefault(key, line)) != line:
            self._refuse(line, "login_id", f"is also on line {first}")
        elif user := self._users.get(key):
            self._update(line, cells, user)
        elif match_key(cells.get("new_login_id", key)) == key:
            self._create(line, cells)
        elif self._is_renamed_already(line, cells):
            self._warnings["no user has login_id, and one has new_login_id already."].append(line)
            self._report.unchanged += 1
        else:
            self._refuse(line, "login_id", "no user has this login, so none can be renamed")

    def _create(self, line: int, cells: Cells) -> None:
        if "email" not in cells:
            self._refuse(line, "email", "no user has this login, and a new one needs an email")
        blank = dict.fromkeys(("login_id", "firstname", "lastname", "email"), "")
        fields = blank | self._stated(line, cells, None)
        self._claim(line, "login_id", cells["login_id"])
        rules = self._rules_of(fields.get("connection", DEFAULT_CONNECTION))
        status = fields.pop("status", "active")
        self._check_addresses(f"line {line}", fields, rules)
        if rules.policy.connection.is_for_guests and status == "active":
            status = "invited"
            self._warnings["the guest is not mailed. Invite them from the list."].append(line)
        fields |= {
            "name": full_name(fields["firstname"], fields["lastname"]),
            "is_disabled": status == "disabled",
            "is_invited": status == "invited",
            "revoked_at": self._now if status == "revoked" else None,
        }
        if group := fields.get("permission_group"):
            fields |= statements.group_from_admin(group, self._now)
        if (email := match_key(fields["email"])) in self._emails:
            self._warnings["the new user has another's email, and may be a duplicate."].append(line)
        self._emails.add(email)
        if cells.get("id") in self._ids:
            text = "makes a new user, since id is ignored. To rename one, use new_login_id."
            self._warnings[text].append(line)
        self._count(line, fields["login_id"], "create", self.batch.create(fields, rules))

    def _update(self, line: int, cells: Cells, user: StoredUser) -> None:
        wanted = self._stated(line, cells, user)
        connection = wanted.get("connection", user.connection)
        rules, group = self._rules_of(connection), wanted.get("permission_group")
        if connection != user.connection:
            text = "moves the user to another connection, signs them out and drops any password."
            self._warnings[text].append(line)
            # A moved user loses their group unless the row names it. An export (it has `id`) names
            # everyone's group, so that does not count.
            is_named = "permission_group" in cells and "id" not in cells
            group = group or (is_named and user.permission_group)
        elif group and membership.is_ungranted_admin_group(rules.policy, group):
            self._warnings[membership.admin_warning(rules.policy, group)].append(line)
        if wanted.keys() & {"connection", "password_hash", *guests.ADDRESS_FIELDS}:
            self._check_addresses(user.id, user._asdict() | {"password_hash": None} | wanted, rules)
        if group:
            wanted |= statements.group_from_admin(group, self._now)
        if "login_id" in wanted:
            self._freed.add(match_key(user.login_id))
            self._claim(line, "new_login_id", wanted["login_id"])
            if self._sso_is_on or connection != DEFAULT_CONNECTION:
                text = "unless the IdP sends the new login, the next sign-in makes a duplicate."
                self._warnings[text].append(line)
        if "status" in wanted:
            wanted |= self._about_status(line, user, wanted.pop("status"), connection)
        if user.name == full_name(user.firstname, user.lastname):
            names = (wanted.get(part, getattr(user, part)) for part in ("firstname", "lastname"))
            wanted["name"] = full_name(*names)
        if cells.get("name") not in (None, trimmed(user.name), wanted.get("name")):
            self._warnings["name is ignored. Edit firstname and lastname."].append(line)
        if user.password_hash and "password_hash" in wanted:
            self._warnings["replaces the user's password, and signs them out."].append(line)
        effect = effects.of_change(user, user.directory_groups, wanted, rules)
        self._tally.add(user.login_id, Decision.of(user), effect.decision)
        self._count(line, user.login_id, "update", self.batch.change(effect))

    def _check_addresses(self, holder: object, fields: dict[str, Any], rules: AccessRules) -> None:
        """A guest's are theirs alone, and they choose their own password."""
        if not self._has_guests:
            return
        addresses = {name: fields[name] for name in guests.ADDRESS_FIELDS}
        keys = set(map(match_key, addresses.values()))
        if rules.policy.connection.is_for_guests:
            if fields.get("password_hash"):
                raise ManagedByIdp
            held = [key for key in keys if self._holders[key] - {holder}]
            guests.require_free(addresses, held, self._vendors)
        for key in keys:
            self._holders[key].add(holder)

    def _rules_of(self, slug: str) -> AccessRules:
        if slug not in self._rules:
            raise membership.unknown_connection()
        return self.rules_used.setdefault(slug, self._rules[slug])

    def _is_renamed_already(self, line: int, cells: Cells) -> bool:
        """Whether this rename was applied before, so that a file can be imported twice.

        If the row would change that user, it may be a mistake and does not count.
        """
        user = self._users.get(match_key(cells["new_login_id"]))
        if user is None:
            return False
        return all(getattr(user, k) == v for k, v in self._stated(line, cells, user).items())

    def _stated(self, line: int, cells: Cells, user: StoredUser | None) -> dict[str, Any]:
        """The row's new values, validated.

        Unchanged ones are skipped, since an IdP may have stored what an admin could not enter.
        """
        stated = {}
        for column in COLUMNS:
            name, cell = column.removeprefix("new_"), cells.get(column)
            if cell is None or (
                user and (column == "login_id" or cell == trimmed(str(getattr(user, name) or "")))
            ):
                continue
            if column == "expires_at" and _HAS_NO_ZONE.fullmatch(cell):
                text = "expires_at is read as UTC, and a date alone as the start of that day."
                self._warnings[text].append(line)
            try:
                stated[name] = self._checks.value(column, cell)
            except ValueError as error:
                self._refuse(line, column, str(error))
        return stated

    def _about_status(
        self, line: int, user: StoredUser, stated: Status, connection: str
    ) -> Statement:
        if stated == user.status:
            return {}
        if stated == "disabled":
            return statements.DISABLED
        if stated != "active":
            text = f"the status stays as it is, since an import cannot make a user {stated}."
            self._warnings[text].append(line)
            return {}
        if user.revoked_at and connection == user.connection:
            text = "the IdP has revoked this user's access, which an import does not overrule."
            self._warnings[text].append(line)
        return {"is_disabled": False, "is_invited": False}

    def _claim(self, line: int, column: str, login_id: str) -> None:
        if (first := self._claimed_on.setdefault(match_key(login_id), line)) != line:
            self._refuse(line, column, f"line {first} gives this login to another user")

    def _refuse(self, line: int, column: str, cause: str) -> None:
        self._errors.append(FieldError(column, cause, line))

    def _count(
        self,
        line: int,
        login_id: str,
        action: Literal["create", "update"],
        changes: list[Difference],
    ) -> None:
        report = self._report
        if not changes:
            report.unchanged += 1
            return
        report.created += action == "create"
        report.updated += action == "update"
        if len(report.changes) < MAX_LISTED_CHANGES:
            row = ImportedRow(line=line, login_id=login_id, action=action, changes=changes)
            report.changes.append(row)


def _lines(lines: list[int]) -> str:
    rest = len(lines) - _NAMED_LINES
    named = ", ".join(map(str, lines[:_NAMED_LINES])) + (f" and {rest:,} more" if rest > 0 else "")
    return f"Line{'s' * (len(lines) > 1)} {named}"
