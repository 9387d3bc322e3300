"""The Users pages."""

from contextlib import suppress
from urllib.parse import parse_qsl, urlencode

from fastapi import APIRouter, Request, Response

from app.errors import FieldError, InvalidInput, LoginTaken, NotFound, Problem
from app.routers.console.entry import ConsoleVisit, Visiting
from app.schemas.common import Line, RowId
from app.schemas.sessions import SessionQuery
from app.schemas.users import BulkChange, NewUser, UserDetail, UserPatch, UserQuery
from app.services.people import bulk_actions, permission_groups, users
from app.services.sessions import admin_sessions
from app.services.setup.connections import connection_list
from app.services.sso import home_realm
from app.terms import DEFAULT_CONNECTION, PROFILE_FIELDS
from app.web import dates
from app.web.forms import filled, parse_form

router = APIRouter(prefix="/console/users")


async def _list_page(
    at: ConsoleVisit, filters: dict[str, str], problem: Problem | None = None
) -> Response:
    done, query = filters.pop("done", None), parse_form(UserQuery, filters)
    return at.page(
        "users",
        problem,
        found=await users.list_users(at.rt, query),
        query=query,
        done=done,
        filters=filters,
        groups=await permission_groups.get_groups(at.rt),
        connections=await connection_list.choices(at.rt),
        typed=at.form,
    )


async def _user_page(
    at: ConsoleVisit, user: UserDetail, problem: Problem | None = None, done: str | None = None
) -> Response:
    is_the_studios = user.connection == DEFAULT_CONNECTION
    uses_sso = await home_realm.studio_uses_sso(at.rt) if is_the_studios else not user.is_guest
    return at.page(
        "user",
        problem,
        user=user,
        edited_fields=(*PROFILE_FIELDS, "permission_group", "connection"),
        values=user.model_dump() | (at.form if problem else {}),
        groups=await permission_groups.get_groups(at.rt),
        sessions=(
            await admin_sessions.list_sessions(at.rt, SessionQuery(user_id=user.id, renewable=True))
        ).items,
        connections=await connection_list.choices(at.rt),
        uses_sso=uses_sso,
        done=done,
    )


@router.get("")
async def list_users(request: Request, at: Visiting) -> Response:
    return await _list_page(at, filled(request))


@router.post("")
async def invite(at: Visiting) -> Response:
    try:
        group = at.form.get("permission_group") or None
        end = dates.end_of(at.form)
        given = parse_form(NewUser, at.form, invite=True, permission_group=group, expires_at=end)
        user = await users.create_user(at.rt, given, at.actor)
    except (InvalidInput, LoginTaken) as problem:
        return await _list_page(at, {}, problem)
    if user.warnings:  # A redirect would lose them.
        return await _user_page(at, user)
    return at.go(f"/users/{user.id}?done=invited")


def _bulk_change(form: dict[str, str], ids: list[str]) -> BulkChange:
    action, _, group = form.get("action", "").partition(":")
    if not ids or not action:
        raise InvalidInput(FieldError("selection", "tick some users, and choose an action"))
    return parse_form(BulkChange, {}, ids=ids, action=action, permission_group=group or None)


def _filters_before(form: dict[str, str]) -> dict[str, str]:
    return dict(parse_qsl(form.get("filters", "")))


@router.get("/bulk")
async def confirm_bulk(request: Request, at: Visiting) -> Response:
    asked = filled(request)
    try:
        given = _bulk_change(asked, request.query_params.getlist("id"))
        result = await bulk_actions.apply(at.rt, given, at.actor, dry_run=True)
    except (InvalidInput, NotFound) as problem:
        return await _list_page(at, _filters_before(asked), problem)
    return at.page("bulk", given=given, result=result, asked=asked, filters=_filters_before(asked))


@router.post("/bulk")
async def apply_bulk(at: Visiting) -> Response:
    try:
        given = _bulk_change(at.form, at.form.get("ids", "").split())
        await bulk_actions.apply(at.rt, given, at.actor, dry_run=False)
    except (InvalidInput, NotFound) as problem:
        return await _list_page(at, _filters_before(at.form), problem)
    return at.go(f"/users?{urlencode(_filters_before(at.form) | {'done': given.action})}")


@router.get("/{user_id}")
async def show_user(user_id: RowId, at: Visiting, done: str | None = None) -> Response:
    return await _user_page(at, await users.get_user(at.rt, user_id), done=done)


def _patch(form: dict[str, str]) -> UserPatch:
    if "time_zone" in form:
        return parse_form(UserPatch, {}, expires_at=dates.new_end(form))
    if "emergency_access" in form:
        return UserPatch(emergency_access=form["emergency_access"] == "true")
    # Only what was edited: the rest may have changed since the page was shown.
    edited = {name: text for name, text in form.items() if text != form.get(f"shown_{name}")}
    return parse_form(UserPatch, edited)


@router.post("/{user_id}")
async def change_user(user_id: RowId, at: Visiting) -> Response:
    user = await users.get_user(at.rt, user_id)
    try:
        user = await users.update_user(at.rt, user_id, _patch(at.form), at.actor)
    except (InvalidInput, LoginTaken) as problem:
        return await _user_page(at, user, problem)
    return await _user_page(at, user, done="changed")


@router.post("/{user_id}/invite")
async def invite_again(user_id: RowId, at: Visiting) -> Response:
    await users.send_invitation(at.rt, user_id, at.actor)
    return at.go(f"/users/{user_id}?done=invited")


@router.post("/{user_id}/factors/reset")
async def reset_factors(user_id: RowId, at: Visiting) -> Response:
    await users.reset_factors(at.rt, user_id, at.actor)
    return at.go(f"/users/{user_id}?done=reset")


@router.post("/{user_id}/password-reset")
async def mail_reset(user_id: RowId, at: Visiting) -> Response:
    await users.send_password_reset(at.rt, user_id, at.actor)
    return at.go(f"/users/{user_id}?done=mailed")


@router.post("/{user_id}/sessions/{session_id}/end")
async def end_session(user_id: RowId, session_id: Line, at: Visiting) -> Response:
    with suppress(NotFound):  # It ended by itself meanwhile.
        await admin_sessions.end_one(at.rt, session_id, at.actor)
    return at.go(f"/users/{user_id}?done=ended")


@router.post("/{user_id}/sessions/end-all")
async def end_sessions(user_id: RowId, at: Visiting) -> Response:
    await admin_sessions.end_all(at.rt, user_id, at.actor)
    return at.go(f"/users/{user_id}?done=all_ended")
