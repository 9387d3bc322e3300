"""Which errors each route of the API can give.

Most follow from a route's guards and parameters. One that is the route's own is either named in
its docstring, in backticks, or listed here.
"""

import re
from collections.abc import Collection, Iterator
from typing import Any

from app import errors
from app.errors import Problem
from app.web import guards
from app.web.request import sso_offered

Problems = tuple[type[Problem], ...]

_BY_GUARD: dict[object, Problems] = {
    guards.admin: (errors.Unauthenticated, errors.Forbidden, errors.CrossOrigin),
    guards.site: (errors.Unauthenticated, errors.Forbidden),
    guards.monitor: (errors.Unauthenticated, errors.Forbidden),
    sso_offered: (errors.SsoNotAvailable,),
}
_BY_PARAMETER: dict[str, Problems] = {
    "if-match": (errors.RevisionConflict,),
    "return_to": (errors.InvalidReturnTo,),
    "origin": (errors.InvalidReturnTo,),
}
BY_OPERATION: dict[str, Problems] = {
    "current_session": (errors.Unauthenticated,),
    "end_current_session": (errors.Unauthenticated, errors.CrossOrigin),
    "report_activity": (errors.Unauthenticated, errors.CrossOrigin),
    "rotate_signing_key": (errors.NotFound,),
    "exchange_code": (errors.InvalidCode,),
    "consume_assertion": (
        errors.Problem,
        errors.InvalidResponse,
        errors.IdpRefused,
        errors.MissingAttribute,
        errors.AccessDenied,
        errors.UserNotProvisioned,
        errors.SsoNotActive,
    ),
    "sign_in_page": (errors.Unauthenticated,),
    "begin_sign_in": (errors.Unauthenticated, errors.SsoNotActive, errors.InvalidResponse),
    "begin_test": (errors.Unauthenticated, errors.ConfigIncomplete),
    "begin_renewal": (errors.Unauthenticated, errors.SsoNotActive),
    "logout_by_redirect": (errors.InvalidLogout,),
    "logout_by_post": (errors.Problem, errors.InvalidLogout),
    "sign_in_with_password": (errors.InvalidCredentials, errors.TooManyAttempts),
    "ask_for_reset": (errors.SsoRequired, errors.TooManyAttempts),
    "confirm_reset": (errors.InvalidToken, errors.SsoRequired),
    "replace_draft": (errors.MetadataUnavailable, errors.NoIdp),
    "change_draft": (errors.MetadataUnavailable, errors.NoIdp),
    "put_options": (errors.MetadataUnavailable, errors.NoIdp),
    "fetch_metadata": (errors.MetadataUnavailable, errors.NoIdp),
    "put_certificate": (errors.NoIdp,),
    "put_metadata": (errors.NoIdp,),
    "restore_revision": (errors.NoIdp,),
    "create_setup_link": (errors.NoIdp,),
    "create_token": (errors.NoIdp,),
    "refresh_certificates": (errors.MetadataUnavailable, errors.SsoNotActive, errors.InvalidInput),
    "create_test": (errors.ConfigIncomplete,),
    "activate": (errors.ConfigIncomplete,),
    "create_user": (errors.LoginTaken, errors.ManagedByIdp),
    "change_user": (errors.LoginTaken, errors.ManagedByIdp),
    "import_users": (errors.ImportConflict,),
    "mail_password_reset": (errors.UserInactive,),
    "mail_invitation": (errors.UserInactive,),
}
_NEED_NO_DATABASE = frozenset({"is_alive", "renewal_script", "end_renewal"})


def problems_of(operation: dict[str, Any], dependencies: Collection[object]) -> list[type[Problem]]:
    """In order of status, one for each code."""
    name, parameters = (
        operation["operationId"].removesuffix("_of_connection"),
        operation.get("parameters", []),
    )
    named = re.findall(r"`(\w+)`", operation.get("description", ""))
    found = [each for each in _kinds_of(Problem) if each.code in named]
    found += BY_OPERATION.get(name, ())
    for dependency in dependencies:
        found += _BY_GUARD.get(dependency, ())
    for parameter in parameters:
        found += _BY_PARAMETER.get(parameter["name"], ())
        if parameter["in"] == "path":
            found.append(errors.NotFound)
    if parameters:
        found.append(errors.InvalidInput)
    if "requestBody" in operation:
        found += (errors.InvalidInput, errors.BodyTooLarge)
    if name not in _NEED_NO_DATABASE:
        found.append(errors.DatabaseUnavailable)
    by_code = {each.code: each for each in reversed(found)}
    return sorted(by_code.values(), key=lambda each: (each.status, each.code))


def _kinds_of(problem: type[Problem]) -> Iterator[type[Problem]]:
    yield problem
    for kind in problem.__subclasses__():
        yield from _kinds_of(kind)
