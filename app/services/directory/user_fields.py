"""How a SCIM User and our own user's fields correspond."""

from pydantic import TypeAdapter, ValidationError

from app.errors import cause_of
from app.models import User
from app.models.user import full_name
from app.schemas.common import Line, Name
from app.schemas.users import Email
from app.services.base.connections import domain_of
from app.services.directory.protocol import ScimError
from app.terms import Json

_LOGIN: TypeAdapter[str] = TypeAdapter(Name)
_LINE: TypeAdapter[str] = TypeAdapter(Line)
_EMAIL: TypeAdapter[str] = TypeAdapter(Email)


def attributes_of(user: User, stored: Json | None) -> Json:
    """As they were sent or, for a user whom SCIM has not written, from our fields."""
    if stored is not None:
        return stored | {"userName": user.login_id}
    name = {"givenName": user.firstname, "familyName": user.lastname}
    known = {
        "userName": user.login_id,
        "name": {key: value for key, value in name.items() if value},
        "displayName": user.name,
        "emails": user.email and [{"value": user.email, "type": "work", "primary": True}],
    }
    return {key: value for key, value in known.items() if value}


def fields_of(resource: Json) -> dict[str, str]:
    name, login_id = resource.get("name", {}), resource.get("userName", "")
    first, last = name.get("givenName", ""), name.get("familyName", "")
    emails = [each for each in resource.get("emails", ()) if each.get("value")]
    emails.sort(key=lambda each: (not each.get("primary"), each.get("type", "").lower() != "work"))
    shown = resource.get("displayName") or name.get("formatted", "")
    return {
        "login_id": login_id,
        "firstname": first,
        "lastname": last,
        "name": full_name(first, last) or shown,  # As a sign-in makes it, so the two agree.
        "email": emails[0]["value"] if emails else login_id if domain_of(login_id) else "",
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
