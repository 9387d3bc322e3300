"""Who may belong to a connection. `changes` holds every caller to this."""

from collections.abc import Callable, Mapping
from typing import Any

from app.database.batchable import BatchableDb
from app.errors import FieldError, InvalidInput, ManagedByIdp, NotFound
from app.models import Site
from app.services.base.connection_policy import ConnectionPolicy, load_policy
from app.terms import DEFAULT_CONNECTION
from app.translation import N_


def unknown_connection() -> InvalidInput:
    return InvalidInput(FieldError("connection", "there is no such connection"))


async def policy_of(db: BatchableDb, slug: str) -> ConnectionPolicy:
    """For a slug that someone gave as a user's connection."""
    try:
        return await load_policy(db, slug)
    except NotFound:
        raise unknown_connection() from None


def check(policy: ConnectionPolicy, value_of: Callable[[str], Any], new: Mapping[str, Any]) -> None:
    """Judge a user as they would be. What stays as it was is judged only if they are joining."""
    if new.get("emergency_access") and not policy.is_the_studios:
        raise _no_emergency_access()
    if policy.is_the_studios or not new:
        return
    if policy.connection.is_for_guests:
        _check_guest(policy, value_of, new)
        return
    if new.get("password_hash"):
        check_may_be_given_password(policy.slug)
    is_joining = "connection" in new
    errors = [
        FieldError(name, f"must be one address at {' or '.join(policy.domains)}")
        for name in ("login_id", "email")
        if (is_joining or name in new) and not policy.covers(value_of(name))
    ]
    if is_joining and is_ungranted_admin_group(policy, group := value_of("permission_group")):
        cause = (
            f"{group} is an admin group that {policy.connection.name} may not grant, and its IdP "
            "could sign in as this user. Give them another group"
        )
        errors.append(FieldError("permission_group", cause))
    elif is_joining:
        errors += _lack_of_a_group(policy, value_of)
    if errors:
        raise InvalidInput(*errors)


def _no_emergency_access() -> InvalidInput:
    return InvalidInput(FieldError("emergency_access", "only the studio's own people have it"))


def _check_guest(
    policy: ConnectionPolicy, value_of: Callable[[str], Any], new: Mapping[str, Any]
) -> None:
    """`guests.py` checks their address, which takes the other users."""
    errors = _lack_of_a_group(policy, value_of) if "connection" in new else []
    is_given = value_of("group_source") != "default"
    if is_given and policy.site.is_admin_group(value_of("permission_group")):
        errors.append(FieldError("permission_group", "a guest is never an admin"))
    if value_of("access_ends_at") is None:
        cause = f"a guest needs an end date, of their own or of {policy.connection.name}"
        errors.append(FieldError("expires_at", cause))
    if errors:
        raise InvalidInput(*errors)


def _lack_of_a_group(policy: ConnectionPolicy, value_of: Callable[[str], Any]) -> list[FieldError]:
    if value_of("group_source") != "default" or policy.has_default_group:
        return []
    cause = f"is needed, since {policy.connection.name} may not grant the default group"
    return [FieldError("permission_group", cause)]


def check_group(site: Site, name: str | None) -> None:
    if name not in (None, *site.group_names):
        cause = f"must be one of {', '.join(site.group_names)}"
        raise InvalidInput(FieldError("permission_group", cause))


def check_may_be_given_password(connection: str) -> None:
    if connection != DEFAULT_CONNECTION:
        raise ManagedByIdp("Only users of the studio's own connection are given passwords.")


def check_password(site: Site, password: str) -> None:
    if len(password) < site.min_password_length:
        least = site.min_password_length
        cause = N_("String should have at least {min_length} characters", min_length=least)
        raise InvalidInput(FieldError("password", cause))


def is_ungranted_admin_group(policy: ConnectionPolicy, group: str) -> bool:
    return policy.site.is_admin_group(group) and group not in policy.group_names


def admin_warning(policy: ConnectionPolicy, group: str) -> str:
    return (
        f"The IdP of {policy.connection.name} may not grant {group}, but can sign in as those of "
        "its people who are in it, and so as an admin."
    )
