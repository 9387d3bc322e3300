"""Named tokens for programs. To revoke one is to delete its row."""

from datetime import datetime

from sqlalchemy import JSON, Text
from sqlalchemy.orm import Mapped, mapped_column

from app.models.base import Base, SerialKey
from app.terms import Scope


class ApiToken(Base):
    __tablename__ = "api_tokens"
    __table_args__ = {"sqlite_autoincrement": True}

    id: Mapped[SerialKey]
    digest: Mapped[str] = mapped_column(unique=True)
    name: Mapped[str]
    scope: Mapped[Scope] = mapped_column(Text)
    connection: Mapped[str | None]
    created_at: Mapped[datetime]
    created_by: Mapped[str]
    created_by_user_id: Mapped[int | None]
    """The user who made it, directly or through a token. No foreign key, so it outlasts them."""
    expires_at: Mapped[datetime | None]
    last_used_at: Mapped[datetime | None]
    last_refused_at: Mapped[datetime | None]
    """When it was last sent after it had expired."""
    refused_calls: Mapped[dict[str, str] | None] = mapped_column(JSON(none_as_null=True))
    """A hash of each SCIM call that was refused and has not succeeded since, with the time."""
