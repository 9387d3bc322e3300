"""Exporting users as a CSV file that can be imported again."""

from pydantic import computed_field

from app.models import User
from app.schemas.users import ListedUser, UserFilter
from app.services.base import exporting, pagination
from app.services.base.runtime import Runtime
from app.services.people import users
from app.terms import AccessReason

USER_COLUMNS = (
    "id",
    "login_id",
    "firstname",
    "lastname",
    "name",
    "email",
    "permission_group",
    "status",
    "connection",
    "created_at",
    "last_sign_in_at",
    "last_sso_at",
)
"""The columns of every release's export, by which an import recognises one."""
LATER_COLUMNS = ("allowed", "access_reason", "group_source", "expires_at")
"""A new column goes last, since programs may read the others by their place."""
COLUMNS = USER_COLUMNS + LATER_COLUMNS


class _Exported(ListedUser):
    access_reason: AccessReason | None

    @computed_field
    def allowed(self) -> bool:
        return self.access.allowed


async def of_users(rt: Runtime, query: UserFilter) -> exporting.Export:
    rows = users.matching(query)
    pages = await exporting.read_pages(
        rt, lambda db, at: pagination.oldest_first(db, rows, User.id, at, _Exported.model_validate)
    )
    return exporting.as_csv(f"users-{rt.clock():%Y-%m-%d}", COLUMNS, pages)
