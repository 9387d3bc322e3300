"""What an IdP's directory has told us by SCIM."""

from datetime import datetime

from sqlalchemy import ForeignKey, Index, false
from sqlalchemy.orm import Mapped, mapped_column

from app.models.base import Base
from app.terms import Json


class DirectoryUser(Base):
    """A user's SCIM record. Only users whom SCIM has written have one."""

    __tablename__ = "directory_users"

    user_id: Mapped[int] = mapped_column(
        ForeignKey("users.id", ondelete="CASCADE"), primary_key=True, autoincrement=False
    )
    external_id: Mapped[str | None] = mapped_column(index=True)
    resource: Mapped[Json]
    """The attributes as they were sent, since an IdP compares what it reads with what it wrote."""
    modified_at: Mapped[datetime]
    is_deleted: Mapped[bool] = mapped_column(server_default=false())
    soft_deleted_key: Mapped[str | None] = mapped_column(index=True)
    """The `userName` with Entra ID's soft-delete prefix, while the user is in its recycle bin."""
    reactivated_at: Mapped[datetime | None]
    twin_id: Mapped[int | None]
    """The user whose login a refused rename asked for. No foreign key, as they may have gone."""


class FormerId(Base):
    """An ID that a connection's directory may still hold, of a user who has left the connection."""

    __tablename__ = "former_ids"

    id: Mapped[int] = mapped_column(primary_key=True, autoincrement=False)
    connection: Mapped[str] = mapped_column(
        ForeignKey("connections.slug", ondelete="CASCADE"), primary_key=True
    )
    merged_into: Mapped[int | None] = mapped_column(
        ForeignKey("users.id", ondelete="SET NULL"), index=True
    )


class DirectoryEmail(Base):
    """A copy of each of a resource's `emails`, so that filtering by email can use an index."""

    __tablename__ = "directory_emails"

    user_id: Mapped[int] = mapped_column(
        ForeignKey("directory_users.user_id", ondelete="CASCADE"), primary_key=True
    )
    position: Mapped[int] = mapped_column(primary_key=True)
    value_key: Mapped[str] = mapped_column(index=True)
    type_key: Mapped[str]
    is_primary: Mapped[bool]


class DirectoryGroup(Base):
    __tablename__ = "directory_groups"
    __table_args__ = (Index(None, "connection", "name_key", unique=True),)

    id: Mapped[str] = mapped_column(primary_key=True)
    connection: Mapped[str] = mapped_column(ForeignKey("connections.slug", ondelete="CASCADE"))
    display_name: Mapped[str]
    name_key: Mapped[str]
    external_id: Mapped[str | None]
    created_at: Mapped[datetime]
    modified_at: Mapped[datetime]


class DirectoryMember(Base):
    __tablename__ = "directory_members"

    group_id: Mapped[str] = mapped_column(
        ForeignKey("directory_groups.id", ondelete="CASCADE"), primary_key=True
    )
    user_id: Mapped[int] = mapped_column(
        ForeignKey("users.id", ondelete="CASCADE"), primary_key=True, index=True
    )
    is_superseded: Mapped[bool] = mapped_column(server_default=false())
    """Whether an admin or an assertion has stated the user's group since they joined."""
