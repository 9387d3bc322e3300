"""Permission groups."""

from fastapi import APIRouter

from app.schemas.common import Line
from app.schemas.users import GroupRename, GroupRenamed, GroupsSaved, PermissionGroups
from app.services.people import group_renaming, permission_groups
from app.web.guards import Admin
from app.web.request import Rt

router = APIRouter(prefix="/admin", tags=["Users"])


@router.get("/permission-groups")
async def show_groups(rt: Rt) -> PermissionGroups:
    """The groups in order of precedence, and the default."""
    return await permission_groups.get_groups(rt)


@router.put("/permission-groups")
async def replace_groups(
    given: PermissionGroups, rt: Rt, actor: Admin, dry_run: bool = False
) -> GroupsSaved:
    """Replace the groups, and regroup whomever that concerns.

    409 `group_in_use` if one that users or connections have is left out.
    """
    return await permission_groups.replace_groups(rt, given, actor, dry_run=dry_run)


@router.patch("/permission-groups/{name:path}")
async def rename_group(
    name: Line, given: GroupRename, rt: Rt, actor: Admin, dry_run: bool = False
) -> GroupRenamed:
    """Rename a group, members and all. The IdP knows it by name, so see `access_changes`."""
    return await group_renaming.rename(rt, name, given.name, actor, dry_run=dry_run)
