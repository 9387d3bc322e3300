"""Users."""

from typing import Annotated

from fastapi import APIRouter, Query

from app.schemas.common import RowId
from app.schemas.sessions import Accepted
from app.schemas.users import (
    BulkChange,
    BulkResult,
    NewUser,
    UserDetail,
    UserPage,
    UserPatch,
    UserQuery,
)
from app.services.people import bulk_actions, users
from app.services.sessions import admin_sessions
from app.web.guards import Admin
from app.web.request import Rt

router = APIRouter(prefix="/admin", tags=["Users"])


@router.get("/users")
async def list_users(query: Annotated[UserQuery, Query()], rt: Rt) -> UserPage:
    """Users and their total, oldest first unless sorted."""
    return await users.list_users(rt, query)


@router.post("/users", status_code=201)
async def create_user(given: NewUser, rt: Rt, actor: Admin) -> UserDetail:
    """Create a user and, with `invite`, mail them how to sign in."""
    return await users.create_user(rt, given, actor)


@router.post("/users/bulk")
async def change_users(
    given: BulkChange, rt: Rt, actor: Admin, dry_run: bool = False
) -> BulkResult:
    """Change, sign out or invite many users, or none: 404 `not_found` for a wrong ID."""
    return await bulk_actions.apply(rt, given, actor, dry_run=dry_run)


@router.get("/users/{user_id}")
async def show_user(user_id: RowId, rt: Rt) -> UserDetail:
    """One user, and which of their fields the IdP manages."""
    return await users.get_user(rt, user_id)


@router.patch("/users/{user_id}")
async def change_user(user_id: RowId, patch: UserPatch, rt: Rt, actor: Admin) -> UserDetail:
    """Edit, move, disable or enable a user. Moving or disabling ends their sessions at once."""
    return await users.update_user(rt, user_id, patch, actor)


@router.delete("/users/{user_id}/sessions", status_code=204)
async def end_sessions_of_user(user_id: RowId, rt: Rt, actor: Admin) -> None:
    """End all of a user's sessions, the renewable ones and those of tools too."""
    await admin_sessions.end_all(rt, user_id, actor)


@router.delete("/users/{user_id}/factors", status_code=204)
async def reset_factors(user_id: RowId, rt: Rt, actor: Admin) -> None:
    """Remove their passkeys and authenticator app, and sign them out. A guest is invited again."""
    await users.reset_factors(rt, user_id, actor)


@router.post("/users/{user_id}/password-reset", status_code=202)
async def mail_password_reset(user_id: RowId, rt: Rt, actor: Admin) -> Accepted:
    """Mail a reset link. 409 `managed_by_idp` while SSO is on, or for a vendor's user."""
    await users.send_password_reset(rt, user_id, actor)
    return Accepted(detail="The reset link is queued.")


@router.post("/users/{user_id}/invite", status_code=202)
async def mail_invitation(user_id: RowId, rt: Rt, actor: Admin) -> Accepted:
    """Mail an invitation again."""
    await users.send_invitation(rt, user_id, actor)
    return Accepted(detail="The invitation is queued.")
