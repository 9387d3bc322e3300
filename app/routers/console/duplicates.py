"""Likely duplicates, merging and deleting."""

from fastapi import APIRouter, Request, Response

from app.errors import FieldError, InvalidInput, Problem
from app.routers.console.entry import ConsoleVisit, Visiting
from app.schemas.common import Line, PageQuery, RowId
from app.schemas.users import ListedUser, UserQuery
from app.services.people import users
from app.services.people.merging import duplicates, removal
from app.web.forms import filled, parse_form

router = APIRouter(prefix="/console/users")


@router.get("/duplicates")
async def list_duplicates(request: Request, at: Visiting, done: str | None = None) -> Response:
    found = await duplicates.list_likely(at.rt, parse_form(PageQuery, filled(request)))
    return at.page("duplicates", found=found, done=done)


async def _chosen(at: ConsoleVisit, duplicate_id: int | None, login: str) -> ListedUser | None:
    if duplicate_id is not None:
        return await users.get_user(at.rt, duplicate_id)
    if not login:
        return None
    for user in (await users.list_users(at.rt, UserQuery(login_id=login))).items:
        return user
    raise InvalidInput(FieldError("login", "no user has this login"))


def _merge_page(
    at: ConsoleVisit,
    user: ListedUser,
    duplicate: ListedUser | None,
    login: str = "",
    problem: Problem | None = None,
) -> Response:
    return at.page(
        "merge",
        problem,
        user=user,
        duplicate=duplicate,
        login=login,
        warnings=removal.merge_warnings(user, duplicate) if duplicate else [],
        takes_email=duplicate and removal.takes_email(user, duplicate),
    )


@router.get("/{user_id}/merge")
async def confirm_merge(
    user_id: RowId, at: Visiting, duplicate_id: RowId | None = None, login: Line = ""
) -> Response:
    user = await users.get_user(at.rt, user_id)
    try:
        if duplicate := await _chosen(at, duplicate_id, login):
            removal.check_are_two(user.id, duplicate.id)
    except InvalidInput as problem:
        return _merge_page(at, user, None, login, problem)
    return _merge_page(at, user, duplicate, login)


@router.post("/{user_id}/merge")
async def merge(user_id: RowId, duplicate_id: RowId, at: Visiting) -> Response:
    try:
        await removal.merge(at.rt, user_id, duplicate_id, at.actor)
    except InvalidInput as problem:
        user, duplicate = [await users.get_user(at.rt, each) for each in (user_id, duplicate_id)]
        return _merge_page(at, user, duplicate, problem=problem)
    return at.go("/users/duplicates?done=merged")


@router.get("/{user_id}/delete")
async def confirm_deletion(user_id: RowId, at: Visiting) -> Response:
    return at.page("delete", user=await users.get_user(at.rt, user_id))


@router.post("/{user_id}/delete")
async def delete(user_id: RowId, at: Visiting) -> Response:
    await removal.delete_user(at.rt, user_id, at.actor)
    return at.go("/users?done=deleted")
