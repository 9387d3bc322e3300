"""Who may belong to a connection. `changes` holds every caller to this."""

from collections.abc import Collection, Mapping
from typing import Any

from sqlalchemy import select

from app.database.transaction import Db
from app.errors import FieldError, InvalidInput, NotFound
from app.models import Connection, Site
from app.services.base.connections import Remit, load_remit, load_remits
from app.terms import DEFAULT_CONNECTION

Remits = Mapping[str, Remit]
NO_PASSWORDS = "Only users of the studio's own connection have passwords."

_FURTHER = select(Connection).where(Connection.slug != DEFAULT_CONNECTION).order_by(Connection.slug)


def unknown_connection() -> InvalidInput:
    return InvalidInput(FieldError("connection", "there is no such connection"))


async def hold(db: Db, site: Site, slug: str) -> Remit:
    """Until the transaction ends, it is neither changed nor deleted."""
    try:
        return await load_remit(db, site, slug, hold=True)
    except NotFound:
        raise unknown_connection() from None


async def further_remits(db: Db, site: Site, *, hold: bool = False) -> Remits:
    connections = (
        await db.scalars(_FURTHER.with_for_update(read=True) if hold else _FURTHER)
    ).all()
    return {remit.slug: remit for remit in await load_remits(db, site, connections)}


def check(remit: Remit, user: Mapping[str, Any], changed: Collection[str]) -> None:
    """Judge a user as they would be. What stays as it was is judged only if they are joining."""
    is_joining = "connection" in changed
    errors = [
        FieldError(name, f"must be one address at {' or '.join(remit.domains)}")
        for name in ("login_id", "email")
        if (is_joining or name in changed) and not remit.covers(user[name])
    ]
    if is_joining and is_ungranted_admin_group(remit, group := user["permission_group"]):
        cause = (
            f"{group} is an admin group that {remit.connection.name} may not grant, and its IdP "
            "could sign in as this user. Give them another group"
        )
        errors.append(FieldError("permission_group", cause))
    if errors:
        raise InvalidInput(*errors)


def is_ungranted_admin_group(remit: Remit, group: str) -> bool:
    return remit.site.is_admin_group(group) and group not in remit.group_names


def admin_warning(remit: Remit, group: str) -> str:
    return (
        f"The IdP of {remit.connection.name} may not grant {group}, but can sign in as those of "
        "its people who are in it, and so as an admin."
    )


def default_group(remit: Remit) -> str:
    if remit.default_group not in remit.group_names:
        cause = f"is needed, since {remit.connection.name} may not grant the default group"
        raise InvalidInput(FieldError("permission_group", cause))
    return remit.default_group
