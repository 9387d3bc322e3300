"""Which users are admins."""

from sqlalchemy import ColumnElement

from app.models import Site, User


def is_admin(site: Site) -> ColumnElement[bool]:
    """Whether a user is in an admin group and may sign in."""
    return User.permission_group.in_(site.admin_groups) & User.access_reason.is_(None)
