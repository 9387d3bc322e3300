"""Telling an admin why someone is in their group, and why they last failed to sign in."""

from collections.abc import Iterable
from typing import get_args

from sqlalchemy import select

from app.database.transaction import Db
from app.models import Event, User
from app.schemas.users import FailedSignIn
from app.services.base.connection_policy import ConnectionPolicy
from app.services.base.runtime import Runtime
from app.services.people import stored
from app.services.people.access import access_rules
from app.services.people.access.decision import AccessRules
from app.services.people.activity import SignInKind
from app.text import clip

_SIGN_INS = get_args(SignInKind)


async def of_group(rt: Runtime, db: Db, user: User, policy: ConnectionPolicy) -> str:
    in_force = await access_rules.load(rt, db, policy)
    memberships = [each.name for each in await stored.memberships_of(db, user.id)]
    withheld = set(in_force.groups) - set(in_force.grantable(user.permission_group))
    sentences = [_source(user, memberships, in_force)]
    if in_force.ignores_group_updates and not user.awaits_first_group:
        sentences.append("ignore_updates lists groups, so the IdP does not change it.")
    elif not withheld.isdisjoint(map(in_force.mapped, memberships)):
        sentences.append("The directory can make them an admin only once SSO is on.")
    return " ".join(sentences)


def _source(user: User, memberships: list[str], in_force: AccessRules) -> str:
    group, asserted = user.permission_group, user.asserted_groups

    def giving(names: Iterable[str]) -> str:
        giver = next((name for name in names if in_force.mapped(name) == group), None)
        return f', as "{clip(giver, 100)}"' if giver else ""

    match user.group_source:
        case "admin":
            return f"An admin or an import gave them {group}."
        case "assertion" if asserted == []:
            return f"The IdP sent no groups, so attribute_defaults gave them {group}."
        case "assertion":
            return f"The IdP gave them {group} at a sign-in{giving(asserted or ())}."
        case "directory":
            return f"The directory gave them {group} by SCIM{giving(memberships)}."
        case "unknown":
            return f"They were in {group} before Stagedoor recorded where groups come from."
    if not in_force.has_default_group:
        return f"Their connection may not grant its default group, so {group} stands in for it."
    if names := asserted or memberships:
        listed = clip(", ".join(names[:20]))
        return f"{group} is the default, and none of their groups ({listed}) gave them another."
    return f"{group} is the default, and nothing has given them another."


async def last_failed_sign_in(db: Db, user: User) -> FailedSignIn | None:
    """Also one that failed before it was known to be theirs, and so only claims their login."""
    claims_to_be = Event.user_id.is_(None) & (Event.login_key == user.login_key)
    failures = select(Event).where(Event.outcome == "failure", Event.kind.in_(_SIGN_INS))
    latest = [
        await db.scalar(failures.where(theirs).order_by(Event.id.desc()).limit(1))
        for theirs in (Event.user_id == user.id, claims_to_be & (Event.at >= user.created_at))
    ]
    event = max(filter(None, latest), key=lambda each: each.id, default=None)
    return FailedSignIn.model_validate(event) if event else None
