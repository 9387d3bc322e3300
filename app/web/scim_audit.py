"""Which refused SCIM requests go in the audit log."""

import re
from contextlib import suppress

from fastapi import Request

from app.errors import DatabaseUnavailable, NotFound, Problem
from app.models import ApiToken
from app.services.people.credentials import scim_refusals, token_checks
from app.services.people.credentials.scim_refusals import Call
from app.services.scim import protocol
from app.web.request import address_of, bearer_token, path_of, runtime_of

_ONE_USER = re.compile("/users/([^/]+)/?", re.IGNORECASE)
_USERS_OR_GROUPS = re.compile("/(users|groups)", re.IGNORECASE)


def call_of(request: Request, token: ApiToken) -> Call:
    path = path_of(request.scope).removeprefix(protocol.PREFIX)
    named = _ONE_USER.fullmatch(path)
    user_id = protocol.user_id_of(named[1]) if named else None
    return Call(token, address_of(request), request.method, path, user_id)


async def record(request: Request, call: Call, problem: Problem) -> None:
    """For an error that a route raised."""
    # SCIM clients routinely look up what does not exist, and delete what has gone already.
    is_routine = isinstance(problem, NotFound) and call.method in ("GET", "DELETE")
    if not (is_routine or isinstance(problem, DatabaseUnavailable)):
        await _record(request, call, problem)


async def record_unrouted(request: Request, problem: Problem) -> None:
    """For a call that reached no route: a wrong path or method, or a body that is too large."""
    path = path_of(request.scope)
    if not path.startswith(f"{protocol.PREFIX}/"):
        return
    # A GET of something like /Me asks what we offer. One of /v2/Users has the wrong base URL.
    if request.method in ("GET", "HEAD") and not _USERS_OR_GROUPS.search(path):
        return
    rt = runtime_of(request)
    with suppress(Problem):  # A bad token is recorded as such, and the answer stays as it is.
        holder = await token_checks.for_directory(rt, bearer_token(request), address_of(request))
        if holder.token:
            await _record(request, call_of(request, holder.token), problem)


async def _record(request: Request, call: Call, problem: Problem) -> None:
    status, _ = protocol.error_response(problem)
    await scim_refusals.record(runtime_of(request), call, status, problem.code, problem.detail)
