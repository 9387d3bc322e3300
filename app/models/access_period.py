"""The history of access."""

from datetime import datetime

from sqlalchemy import JSON
from sqlalchemy.orm import Mapped, mapped_column

from app.models.base import Base, SerialKey


class AccessPeriod(Base):
    """A time in which someone had access, with one login, connection and group.

    Rows are never deleted. One is closed once, follows a merge, and loses its login with its user.
    """

    __tablename__ = "access_periods"

    id: Mapped[SerialKey]
    user_id: Mapped[int] = mapped_column(index=True)
    login_id: Mapped[str | None]
    connection: Mapped[str]
    permission_group: Mapped[str]
    admin: Mapped[bool]
    guest: Mapped[bool]
    since: Mapped[datetime]
    until: Mapped[datetime | None]
    applications: Mapped[list[str] | None] = mapped_column(JSON(none_as_null=True))
    """The names of those that they signed in to."""
