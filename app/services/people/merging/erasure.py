"""Erasing a user's personal data from the audit log and the test reports.

Each event keeps its time, kind, outcome and user ID, so that counts stay correct.
"""

import json
import re
from dataclasses import dataclass
from itertools import chain

from sqlalchemy import ColumnElement, Text, case, cast, func, or_, select, update

from app.database.transaction import Db
from app.models import ApiToken, ConfigTest, Event, Mail, Revision, SetupLink, User
from app.models.user import match_key
from app.services.base import actors
from app.services.delivery.mail import outbox
from app.services.people.credentials import api_tokens
from app.terms import Json

_EVENTS_AT_ONCE = 50_000
_SUMMARY = "Details removed with the user"


@dataclass(frozen=True, slots=True)
class Identifiers:
    """Every identifier that the user has had, except those that now belong to someone else."""

    user_id: int
    logins: set[str]
    emails: set[str]
    name_ids: set[str]

    @property
    def stand_in(self) -> str:
        return f"deleted user {self.user_id}"

    @property
    def as_actor(self) -> set[str]:
        """For rows that name their actor and have no user ID."""
        return {actors.name_of_user(self.user_id, login) for login in self.logins}


@dataclass(frozen=True, slots=True)
class Mentions:
    event_ids: list[int]
    searched_to: int


async def names_of(db: Db, user: User) -> Identifiers:
    known: dict[str, set[str]] = {"login_id": {user.login_id}, "email": {user.email}}
    name_ids = set()
    theirs = select(Event.login_id, Event.details).where(Event.user_id == user.id)
    for login_id, details in await db.execute(theirs.where(~Event.is_routine)):
        known["login_id"].add(login_id or "")
        name_ids.add(details.get("name_id") or "")
        for change in details.get("changes", ()):
            if change["field"] in known:
                known[change["field"]] |= {change["before"] or "", change["after"] or ""}
    for field, key in (("login_id", User.login_key), ("email", User.email_key)):
        others = select(key).where(key.in_(map(match_key, known[field])), User.id != user.id)
        taken = {"", *await db.scalars(others.distinct())}
        known[field] = {each for each in known[field] if match_key(each) not in taken}
    emails = {each for each in known["email"] if "@" in each}
    return Identifiers(user.id, known["login_id"], emails, name_ids - {""})


async def find_mentions(db: Db, names: Identifiers, after: int = 0) -> Mentions:
    """Find other events that may mention the user.

    This scans the log, so call it before locking.
    """
    last = await db.scalar(select(func.max(Event.id))) or 0
    found: list[int] = []
    for start in range(after, last, _EVENTS_AT_ONCE):
        among = Event.id.between(start + 1, min(start + _EVENTS_AT_ONCE, last))
        found += await db.scalars(select(Event.id).where(among, _may_mention(names)))
    return Mentions(found, last)


def _may_mention(names: Identifiers) -> ColumnElement[bool]:
    def holds(texts: set[str]) -> ColumnElement[bool]:
        spellings = {
            json.dumps(text, ensure_ascii=escaped)[1:-1]
            for text in texts
            for escaped in (True, False)
        }
        whole = Event.summary + cast(Event.details, Text)
        return or_(*(whole.icontains(each, autoescape=True) for each in spellings))

    return or_(
        Event.actor_user_id == names.user_id,
        Event.actor_user_id.is_(None) & Event.actor.in_(names.as_actor),
        Event.code == "user_changed",
        Event.has_warnings & holds({f'"{login}"' for login in names.logins}),
        Event.user_id.is_(None) & holds(names.logins | names.emails | names.name_ids),
    )


async def erase(db: Db, names: Identifiers, mentions: Mentions) -> None:
    newer = await find_mentions(db, names, mentions.searched_to)
    for event_id in (*mentions.event_ids, *newer.event_ids):
        if event := await db.get(Event, event_id):
            await _erase_mention(db, event, names)
    by_login = Event.user_id.is_(None) & Event.login_key.in_(map(match_key, names.logins))
    for theirs in (by_login, Event.user_id == names.user_id):
        await _blank(db, theirs)
    for test in await db.scalars(select(ConfigTest).where(ConfigTest.status != "pending")):
        if _is_their_test(test.report, names):
            test.report = {}  # Keep the row, since `activate` needs to know that the test passed.
        elif warnings := test.report.get("warnings"):
            test.report = test.report | {"warnings": _without_logins(warnings, names)}
    await _erase_maker(db, names)
    await _replace_in_mail(db, names.user_id, {"login_id": names.stand_in})


async def follow_merge_in_mail(db: Db, duplicate_id: int, survivor_id: int) -> None:
    """So that erasing the survivor finds these too."""
    await _replace_in_mail(db, duplicate_id, {"id": survivor_id})


async def _replace_in_mail(db: Db, user_id: int, values: Json) -> None:
    """Some mail to the admins lists people."""
    for mail in await db.scalars(select(Mail).where(Mail.kind.in_(outbox.LISTING_PEOPLE))):
        details = mail.details or {}
        people = [each | values if each["id"] == user_id else each for each in details["people"]]
        mail.details = details | {"people": people}


async def _erase_maker(db: Db, names: Identifiers) -> None:
    for model in (Revision, ConfigTest):
        made = update(model).where(model.created_by.in_(names.as_actor))
        await db.execute(made.values(created_by=names.stand_in))
    for credential in (ApiToken, SetupLink):
        name, user_id = credential.created_by, credential.created_by_user_id
        # A row created by the user's token has their ID but the token's name, which can stay.
        by_id = (user_id == names.user_id) & ~name.startswith(api_tokens.LABEL_PREFIX)
        made = update(credential).where(by_id | user_id.is_(None) & name.in_(names.as_actor))
        await db.execute(made.values(created_by=names.stand_in, created_by_user_id=names.user_id))


async def _blank(db: Db, which: ColumnElement[bool]) -> None:
    blanked = update(Event).where(which)
    await db.execute(
        blanked.values(
            summary=_SUMMARY,
            login_id=None,
            login_key=None,
            # With an actor, the address is the admin's and stays.
            address=case((Event.actor.is_not(None), Event.address)),
            details={},
            has_warnings=False,
        ),
        execution_options={"synchronize_session": False},
    )


async def _erase_mention(db: Db, event: Event, names: Identifiers) -> None:
    if event.user_id is None and _was_sent_for(event.details, names):
        await _blank(db, Event.id == event.id)
        return
    is_named = event.actor_user_id is None and event.actor in names.as_actor
    if is_named or event.actor_user_id == names.user_id:
        event.actor, event.address = names.stand_in, None
    # Replace a login only in known positions, since it may be a common word such as "admin".
    spots = [rf"(?<=answered for ){re.escape(login)}(?=,)" for login in names.logins]
    spots += [rf"(?<!\S){re.escape(email)}(?!\S)" for email in names.emails]
    summary = re.sub("|".join(spots), names.stand_in, event.summary, flags=re.IGNORECASE)
    if event.code == "user_changed" and summary != event.summary:
        event.details, event.has_warnings = {}, False  # These hold the erased user's attributes.
    event.summary = summary
    if warnings := event.details.get("warnings"):
        event.details = event.details | {"warnings": _without_logins(warnings, names)}


def _without_logins(warnings: list[str], names: Identifiers) -> list[str]:
    quoted = "|".join(f'"{re.escape(login)}"' for login in names.logins)
    return [re.sub(quoted, names.stand_in, each) for each in warnings]


def _was_sent_for(found: Json, names: Identifiers) -> bool:
    sent = {found.get("name_id") or "", *chain(*found.get("attributes", {}).values())}
    return (
        found.get("name_id") in names.name_ids
        or not names.logins.isdisjoint(sent)
        or not set(map(match_key, names.emails)).isdisjoint(map(match_key, sent))
    )


def _is_their_test(report: Json, names: Identifiers) -> bool:
    return (report.get("user") or {}).get("id") == names.user_id or _was_sent_for(report, names)
