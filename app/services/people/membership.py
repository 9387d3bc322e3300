"""Who may belong to a connection. `changes` holds every caller to this."""

from collections.abc import Callable, Mapping
from typing import Any

from app.database.batchable import BatchableDb
from app.errors import FieldError, InvalidInput, ManagedByIdp, NotFound
from app.models import Site
from app.services.base.connection_policy import ConnectionPolicy, load_policy
from app.terms import DEFAULT_CONNECTION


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
    if new.get("password_hash"):
        check_may_have_password(policy.slug)
    if policy.is_the_studios or not new:
        return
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
    elif is_joining and value_of("group_source") == "default" and not policy.has_default_group:
        cause = f"is needed, since {policy.connection.name} may not grant the default group"
        errors.append(FieldError("permission_group", cause))
    if errors:
        raise InvalidInput(*errors)


def check_group(site: Site, name: str | None) -> None:
    if name not in (None, *site.group_names):
        cause = f"must be one of {', '.join(site.group_names)}"
        raise InvalidInput(FieldError("permission_group", cause))


def check_may_have_password(connection: str) -> None:
    if connection != DEFAULT_CONNECTION:
        raise ManagedByIdp("Only users of the studio's own connection have passwords.")


def is_ungranted_admin_group(policy: ConnectionPolicy, group: str) -> bool:
    return policy.site.is_admin_group(group) and group not in policy.group_names


def admin_warning(policy: ConnectionPolicy, group: str) -> str:
    return (
        f"The IdP of {policy.connection.name} may not grant {group}, but can sign in as those of "
        "its people who are in it, and so as an admin."
    )
