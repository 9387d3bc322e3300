"""How a SCIM User and our own user's fields correspond."""

import re

from pydantic import TypeAdapter, ValidationError

from app.errors import cause_of
from app.models import DirectoryUser, User
from app.models.user import full_name, match_key
from app.schemas.common import Line, Name
from app.schemas.users import Email
from app.services.base.connection_policy import domain_of
from app.services.scim.protocol import ScimError
from app.terms import Json

_OBJECT_ID = re.compile("^[0-9a-f]{32}", re.IGNORECASE)
_LOGIN: TypeAdapter[str] = TypeAdapter(Name)
_LINE: TypeAdapter[str] = TypeAdapter(Line)
_EMAIL: TypeAdapter[str] = TypeAdapter(Email)


def attributes_of(user: User, record: DirectoryUser | None) -> Json:
    """The user's attributes as SCIM sent them or, if it never has, built from our fields."""
    if record is not None:
        return record.resource | ({} if record.soft_deleted_key else {"userName": user.login_id})
    name = {"givenName": user.firstname, "familyName": user.lastname}
    known = {
        "userName": user.login_id,
        "name": {key: value for key, value in name.items() if value},
        "displayName": user.name,
        "emails": user.email and [{"value": user.email, "type": "work", "primary": True}],
    }
    return {key: value for key, value in known.items() if value}


def without_object_id(user_name: str) -> str:
    """Entra ID puts the object's ID before the `userName` of someone in its recycle bin."""
    return _OBJECT_ID.sub("", user_name)


def is_soft_deleted(user_name: str, user: User, record: DirectoryUser | None) -> bool:
    """Whether `userName` has Entra ID's soft-delete prefix.

    The login may have been retired since, so the record is checked too.
    """
    key, rest = match_key(user_name), match_key(without_object_id(user_name))
    return rest == user.login_key != key or bool(record and record.soft_deleted_key == key)


def fields_of(
    resource: Json, user: User | None = None, record: DirectoryUser | None = None
) -> dict[str, str]:
    """Map a resource to our fields.

    For an existing `user`, a soft deletion or a missing email changes nothing.
    """
    name, login_id = resource.get("name", {}), resource.get("userName", "")
    prefix = ""
    if user and is_soft_deleted(login_id, user, record):
        prefix, login_id = login_id.removesuffix(without_object_id(login_id)), user.login_id
    first, last = name.get("givenName", ""), name.get("familyName", "")
    emails = [each for each in resource.get("emails", ()) if each.get("value")]
    emails.sort(key=lambda each: (not each.get("primary"), each.get("type", "").lower() != "work"))
    shown = resource.get("displayName") or name.get("formatted", "")
    if emails:
        email = emails[0]["value"].removeprefix(prefix)
    elif user and user.email and (user.email_key != user.login_key or not domain_of(login_id)):
        email = user.email
    else:
        email = login_id if domain_of(login_id) else ""
    return {
        "login_id": login_id,
        "firstname": first,
        "lastname": last,
        "name": full_name(first, last) or shown,  # The same rule as at sign-in, so the two agree.
        "email": email,
    }


def checked(fields: dict[str, str]) -> dict[str, str]:
    rules = {
        "login_id": ("userName", _LOGIN),
        "firstname": ("name.givenName", _LINE),
        "lastname": ("name.familyName", _LINE),
        "name": ("name", _LINE),
        "email": ("emails", _EMAIL if fields.get("email") else _LINE),
    }
    result = {}
    for field, value in fields.items():
        attribute, rule = rules[field]
        try:
            result[field] = rule.validate_python(value)
        except ValidationError as error:
            cause = cause_of(error.errors()[0])
            raise ScimError("invalidValue", f"{attribute}: {cause}") from None
    return result
