"""Guests. Each has an address of their own, since whoever reads its mail can accept for them."""

from collections.abc import Collection, Mapping

from sqlalchemy import select, union

from app import tokens
from app.database.transaction import Db
from app.errors import FieldError, InvalidInput
from app.models import Connection, DirectoryEmail, Domain, User
from app.models.base import unindexed
from app.models.user import match_key
from app.services.base.connection_policy import domain_of

ADDRESS_FIELDS = ("login_id", "email")
_CONNECTIONS = select(Connection.slug).where(Connection.kind == "guests")
IS_A_GUEST = unindexed(User.connection).in_(_CONNECTIONS)


async def are_welcome(db: Db) -> bool:
    """Whether a connection for guests is on."""
    return await db.scalar(_CONNECTIONS.where(Connection.is_active).limit(1)) is not None


def require_free(
    addresses: Mapping[str, str], held: Collection[str], vendors: Mapping[str, str]
) -> None:
    """`held` has other users' logins and emails, and `vendors` has each domain's connection."""
    errors = []
    for field, address in addresses.items():
        if field == "email" and domain_of(address) is None:
            errors.append(FieldError(field, "must be one plain email address"))
        elif slug := vendors.get(domain_of(address) or ""):
            errors.append(FieldError(field, f"is in a domain of the connection {slug}"))
        elif match_key(address) in held:
            cause = "another user holds this address. If that is the same person, move them"
            errors.append(FieldError(field, cause))
    if errors:
        raise InvalidInput(*errors)


async def check_addresses(db: Db, user: User) -> None:
    addresses = {field: getattr(user, field) for field in ADDRESS_FIELDS}
    keys = sorted(set(map(match_key, addresses.values())))
    for key in keys:  # Or two invitations at once could each miss the other.
        await db.lock(tokens.digest("address", key))
    held = union(
        *(
            select(key).where(key.in_(keys), owner != user.id)
            for key, owner in (
                (User.login_key, User.id),
                (User.email_key, User.id),
                (DirectoryEmail.value_key, DirectoryEmail.user_id),
            )
        )
    )
    domains = [domain for each in addresses.values() if (domain := domain_of(each))]
    vendors = select(Domain.name, Domain.connection).where(Domain.name.in_(domains))
    require_free(addresses, set(await db.scalars(held)), dict((await db.execute(vendors)).all()))
