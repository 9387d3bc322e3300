"""Who may belong to a connection. `changes` holds every caller to this."""

from collections.abc import Callable, Mapping
from typing import Any

from app.database.transaction import Db
from app.errors import FieldError, InvalidInput, ManagedByIdp, NotFound
from app.models import Site
from app.services.base.connections import Remit, load_remit
from app.terms import DEFAULT_CONNECTION


def unknown_connection() -> InvalidInput:
    return InvalidInput(FieldError("connection", "there is no such connection"))


async def remit_of(db: Db, slug: str) -> Remit:
    """For a slug that someone gave as a user's connection."""
    try:
        return await load_remit(db, slug)
    except NotFound:
        raise unknown_connection() from None


def check(remit: Remit, value_of: Callable[[str], Any], new: Mapping[str, Any]) -> None:
    """Judge a user as they would be. What stays as it was is judged only if they are joining."""
    if new.get("password_hash"):
        check_may_have_password(remit.slug)
    if remit.is_the_studios or not new:
        return
    is_joining = "connection" in new
    errors = [
        FieldError(name, f"must be one address at {' or '.join(remit.domains)}")
        for name in ("login_id", "email")
        if (is_joining or name in new) and not remit.covers(value_of(name))
    ]
    if is_joining and is_ungranted_admin_group(remit, group := value_of("permission_group")):
        cause = (
            f"{group} is an admin group that {remit.connection.name} may not grant, and its IdP "
            "could sign in as this user. Give them another group"
        )
        errors.append(FieldError("permission_group", cause))
    elif is_joining and value_of("group_source") == "default" and not remit.has_default_group:
        cause = f"is needed, since {remit.connection.name} may not grant the default group"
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


def is_ungranted_admin_group(remit: Remit, group: str) -> bool:
    return remit.site.is_admin_group(group) and group not in remit.group_names


def admin_warning(remit: Remit, group: str) -> str:
    return (
        f"The IdP of {remit.connection.name} may not grant {group}, but can sign in as those of "
        "its people who are in it, and so as an admin."
    )
