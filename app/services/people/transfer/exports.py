"""Users as a file that imports again."""

from app.models import User
from app.schemas.users import ListedUser, UserFilter
from app.services.base import exporting, paging
from app.services.base.runtime import Runtime
from app.services.people import users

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


async def of_users(rt: Runtime, query: UserFilter) -> exporting.Export:
    rows = users.matching(query)
    pages = await exporting.read_pages(
        rt, lambda db, at: paging.oldest_first(db, rows, User.id, at, ListedUser.model_validate)
    )
    return exporting.as_csv(f"users-{rt.clock():%Y-%m-%d}", USER_COLUMNS, pages)
