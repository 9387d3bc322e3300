"""Deciding whether a person whom the IdP vouches for gets in, and as which user."""

from datetime import datetime

from sqlalchemy import bindparam, select

from app.database.prepared import Prepared, Row
from app.database.transaction import Db
from app.errors import LoginTaken
from app.models import DirectoryUser, Site, User
from app.models.base import unindexed
from app.models.user import full_name, match_key
from app.saml.checks import Findings, Refusal
from app.saml.trust import VerifiedAssertion
from app.schemas.common import Difference
from app.schemas.options import Options
from app.services.base.connections import Remit
from app.services.base.runtime import Runtime
from app.services.people import changes
from app.services.people.groups import choose_group
from app.services.people.vouching import linking
from app.services.people.vouching.identity import Identity, email_to_link_by

_WITH_LOGIN = select(User).where(User.login_key == bindparam("key"))
_BY_LOGIN = Prepared(_WITH_LOGIN)
_BY_LOGIN_LOCKED = Prepared(_WITH_LOGIN.with_for_update(key_share=True))
_BY_EMAIL = Prepared(
    select(User.login_id, DirectoryUser.user_id.label("provisioned"))
    .outerjoin(DirectoryUser)
    .where(User.email_key == bindparam("key"), unindexed(User.connection) == bindparam("slug"))
    .order_by(DirectoryUser.user_id.is_(None))
    .limit(1)
)
_FROM_THE_IDP = ("firstname", "lastname", "name", "email", "groups")


class AnothersUser(Refusal):
    """The login belongs to a user of another connection."""


async def find_user(db: Db, login_id: str, *, lock: bool = False) -> User | None:
    """Locking keeps an admin from disabling the user between our check and their new session."""
    rows = await db.run(_BY_LOGIN_LOCKED if lock else _BY_LOGIN, key=match_key(login_id))
    return User.from_row(rows[0]) if rows else None


async def recognise(
    db: Db,
    remit: Remit,
    login_id: str,
    assertion: VerifiedAssertion,
    options: Options,
    findings: Findings,
    *,
    lock: bool = False,
) -> User | None:
    """The user who has this login or, with `link_by_email`, who would be given it."""
    _check_covered(remit, "login_id", login_id)
    user = await find_user(db, login_id, lock=lock)
    _check_own(remit, user)
    if user is None and (email := email_to_link_by(assertion, options)):
        return await linking.find_user(db, remit, login_id, email, findings, lock=lock)
    return user


def _check_covered(remit: Remit, field: str, value: str) -> None:
    """Or a vendor's IdP could take the login "ceo" before its owner first signs in."""
    if not remit.covers(value):
        domains = " or ".join(remit.domains)
        advice = (
            f"Map {field} to an attribute that holds one address at {domains}, such as the "
            "email or the UPN. If the domain is theirs, a studio admin can give it to them."
        )
        raise Refusal(field, f"one address at {domains}", value, advice, code="access_denied")


def _check_own(remit: Remit, user: User | None) -> None:
    if user and user.connection != remit.slug:
        raise AnothersUser(
            "user",
            f"a user of the connection {remit.slug}",
            f"a user of {user.connection}",
            "They must sign in through their own connection, unless an admin moves them.",
            code="access_denied",
        )


def is_taken_over(user: User, login_id: str) -> bool:
    return user.login_key != match_key(login_id)


def managed_fields(options: Options) -> list[str]:
    """The user's fields that a sign-in overwrites."""
    return [
        "permission_group" if name == "groups" else name
        for name in _FROM_THE_IDP
        if name not in options.ignore_updates
    ]


async def plan_profile(
    db: Db,
    user: User | None,
    identity: Identity,
    remit: Remit,
    options: Options,
    findings: Findings,
) -> dict[str, str]:
    """The fields that signing in would give the user, or a Refusal. Changes nothing."""
    _check_own(remit, user)
    namesake = None
    if user is None or is_taken_over(user, identity.login_id):
        namesake = await _namesake(db, identity, remit, options)
    if namesake and namesake["provisioned"]:  # Before any refusal, which this would explain.
        findings.warn(
            f'The login "{identity.login_id}" matches no user, but its email is that of '
            f'"{namesake["login_id"]}", whom SCIM provisioned. The IdP\'s two mappings differ: '
            "have it send the same value as SCIM's userName and as login_id."
        )
    _check_admission(user, identity, options, findings)
    # With link_by_email, that has said why it did not link.
    if namesake and not namesake["provisioned"] and not options.link_by_email:
        findings.warn(
            f'The new user "{identity.login_id}" has the same email as "{namesake["login_id"]}", '
            "and may be that user renamed. They are kept apart, since only login_id identifies "
            "a user."
        )
    if not (user and "email" in options.ignore_updates):
        _check_covered(remit, "email", identity.email)

    def keep_or(name: str, sent: str) -> str:
        return str(getattr(user, name)) if user and name in options.ignore_updates else sent

    firstname = keep_or("firstname", identity.firstname)
    lastname = keep_or("lastname", identity.lastname)
    current_group = user.permission_group if user else None
    if current_group and remit.has_outgrown(current_group):
        current_group = None  # Or the IdP could keep them an admin by sending no groups.
    group = choose_group(identity.groups, current_group, remit, options, findings)
    if group != current_group and group not in remit.group_names:
        advice = "Give the connection a default_group that is among its groups."
        raise Refusal("group", "a group that it may grant", group, advice, code="access_denied")
    kept_login = user and not is_taken_over(user, identity.login_id) and user.login_id
    return {
        "login_id": kept_login or identity.login_id,
        "firstname": firstname,
        "lastname": lastname,
        "name": keep_or("name", full_name(firstname, lastname)),
        "email": keep_or("email", identity.email),
        "permission_group": group,
    }


async def _namesake(db: Db, identity: Identity, remit: Remit, options: Options) -> Row | None:
    """A user with this email: one whom SCIM provisioned, if there is one."""
    if not identity.email or identity.email == options.attribute_defaults.email:
        return None
    rows = await db.run(_BY_EMAIL, key=match_key(identity.email), slug=remit.slug)
    return rows[0] if rows else None


def _check_admission(
    user: User | None, identity: Identity, options: Options, findings: Findings
) -> None:
    sent = ", ".join(identity.access) or "no value"
    if not identity.has_access:
        advice = "The IdP does not grant this person access. To admit them, have it send true."
        raise Refusal("access", "true or 1", sent, advice, code="access_denied")
    findings.passed("access", "true or 1", sent)

    expected = "a user who may sign in"
    if user and user.status == "disabled":
        advice = "An admin disabled this user here. To admit them, enable them again."
        raise Refusal("user", expected, "a disabled user", advice, code="access_denied")
    if user and user.is_deprovisioned:
        advice = "The IdP's directory removed this user. Only it, or an admin, can restore them."
        raise Refusal("user", expected, "a deprovisioned user", advice, code="access_denied")
    if user is None and not options.autoprovision:
        advice = f'Create or invite a user "{identity.login_id}", or set autoprovision: true.'
        raise Refusal("user", expected, "no such user", advice, code="user_not_provisioned")
    findings.passed("user", expected, user.login_id if user else f"{identity.login_id} (new)")


async def provision(
    rt: Runtime,
    db: Db,
    user: User | None,
    identity: Identity,
    remit: Remit,
    options: Options,
    findings: Findings,
) -> tuple[User, list[Difference]]:
    """Create or update the user, whom the caller has locked."""
    wanted = await plan_profile(db, user, identity, remit, options, findings) | {"status": "active"}
    if user:
        return user, await changes.change(rt, db, remit.site, user, wanted, held=remit)
    try:
        return await changes.create(
            rt, db, remit.site, wanted | {"connection": remit.slug}, held=remit
        ), []
    except LoginTaken:  # Their sign-in in another tab got there first.
        user = await find_user(db, identity.login_id, lock=True)
        return await provision(rt, db, user, identity, remit, options, findings)


async def revoke(rt: Runtime, db: Db, site: Site, user: User, now: datetime) -> list[Difference]:
    status = "disabled" if user.status == "disabled" else "revoked"
    return await changes.change(rt, db, site, user, {"status": status, "revoked_at": now})


def check_not_outdated(user: User | None, began_at: datetime) -> None:
    """Only a later `true` restores a user, never a response that they kept from before."""
    if user and user.revoked_at and began_at < user.revoked_at:
        raise Refusal(
            "access",
            "a sign-in begun since the IdP last refused access",
            "one begun before",
            "If the IdP grants this person access again, they should sign in afresh.",
            code="access_denied",
        )
