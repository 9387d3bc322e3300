"""Writing to the event log. An event is written in the same transaction as what it tells of."""

import secrets
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol

from sqlalchemy import update

from app.database.batchable import BatchableDb
from app.database.transaction import Db
from app.models import Event, User
from app.models.event import IS_RARE
from app.models.user import match_key
from app.saml.checks import Findings
from app.schemas.common import Difference
from app.services.base.runtime import Runtime
from app.terms import DEFAULT_CONNECTION
from app.text import clip, one_line

# Crockford's alphabet: a reference gets read out over the phone.
_ALPHABET = "0123456789ABCDEFGHJKMNPQRSTVWXYZ"
_ATTRIBUTE_BUDGET = {True: 16_000, False: 4_000}
"""Characters kept of verified attributes, and of those that anyone could have sent."""


@dataclass(frozen=True, slots=True)
class Actor:
    name: str
    address: str | None = None
    user_id: int | None = None
    """Set only if a user is acting. Compare this, not the name: a login can change hands."""
    token_maker_id: int | None = None
    """If a named token is acting, the user who made it."""


SYSTEM = Actor("Stagedoor")


class Log(Protocol):
    """A transaction, or whatever collects rows for one."""

    def append(self, model: type[Event], **values: Any) -> None: ...


def record(
    rt: Runtime,
    db: Log,
    kind: str,
    summary: str,
    *,
    code: str | None = None,
    user: User | None = None,
    login_id: str | None = None,
    actor: str | None = None,
    actor_user_id: int | None = None,
    address: str | None = None,
    verified: bool = True,
    details: dict[str, Any] | None = None,
    is_routine: bool = False,
    connection: str | None = None,
) -> str:
    """Add an event, a failure if it has an error `code`, and return its reference."""
    login_id = user.login_id if user else login_id and clip(one_line(login_id), 255)
    bits = secrets.randbits(60)
    reference = grouped("".join(_ALPHABET[bits >> shift & 31] for shift in range(0, 60, 5)))
    db.append(
        Event,
        reference=reference,
        at=rt.clock(),
        kind=kind,
        outcome="failure" if code else "success",
        code=code,
        summary=clip(one_line(summary), 500),
        actor=actor,
        actor_user_id=actor_user_id,
        user_id=user.id if user else None,
        login_id=login_id,
        login_key=login_id and match_key(login_id),
        address=address,
        verified=verified,
        details=details or {},
        has_warnings=bool(details and details.get("warnings")),
        is_routine=is_routine,
        connection=connection or (user and user.connection) or DEFAULT_CONNECTION,
    )
    return reference


def record_change(
    rt: Runtime,
    db: BatchableDb,
    actor: Actor,
    kind: str,
    summary: str,
    *,
    user: User | None = None,
    changes: Sequence[Difference] = (),
    connection: str | None = None,
) -> None:
    details = details_of_changes(changes)
    record(
        rt,
        db,
        kind,
        summary,
        user=user,
        actor=actor.name,
        actor_user_id=actor.user_id,
        address=actor.address,
        details=details,
        connection=connection,
    )


async def follow_merge(db: Db, duplicate_id: int, survivor_id: int) -> None:
    """What the duplicate did as an admin becomes the survivor's."""
    # The first two conditions choose the index that leaves out sign-ins.
    theirs = update(Event).where(IS_RARE, Event.kind > "", Event.actor_user_id == duplicate_id)
    await db.execute(
        theirs.values(actor_user_id=survivor_id), execution_options={"synchronize_session": False}
    )


def details_of_changes(changes: Sequence[Difference]) -> dict[str, Any]:
    return {"changes": [change.model_dump(mode="json") for change in changes]}


def details_of(findings: Findings) -> dict[str, Any]:
    return {
        "checks": [
            {
                "name": check.name,
                "passed": check.passed,
                "expected": check.expected,
                "found": check.found,
                "advice": check.advice,
            }
            for check in findings.checks
        ],
        "warnings": findings.warnings,
        "name_id": findings.name_id and clip(findings.name_id),
        "attributes": _bounded(findings.attributes, _ATTRIBUTE_BUDGET[findings.verified]),
    }


def _bounded(attributes: dict[str, list[str]], budget: int) -> dict[str, list[str]]:
    kept: dict[str, list[str]] = {}
    # Long lists go last, so that 2,000 groups do not crowd out the login.
    for name, values in sorted(attributes.items(), key=lambda item: len(item[1]) > 20):
        if budget <= 0:
            break
        shown = kept[clip(name)] = []
        budget -= len(name) + 4
        for value in values:
            if budget <= 0:
                shown.append(f"… and {len(values) - len(shown)} more")
                break
            shown.append(clip(value))
            budget -= len(shown[-1]) + 4
    return kept


def grouped(letters: str) -> str:
    return f"{letters[:4]}-{letters[4:8]}-{letters[8:]}"
