"""The outbox. A row names a message; its text, and any link in it, is made when it is sent."""

from sqlalchemy import ForeignKey, Index, Text
from sqlalchemy.orm import Mapped, mapped_column

from app.models.outbox import OutboxMessage
from app.terms import Json, MailKind


class Mail(OutboxMessage):
    __tablename__ = "mail"
    __table_args__ = (Index(None, "status", "due_at", "id"), {"sqlite_autoincrement": True})

    user_id: Mapped[int] = mapped_column(ForeignKey("users.id"))
    recipient: Mapped[str]
    kind: Mapped[MailKind] = mapped_column(Text)
    details: Mapped[Json | None]
    """What its text needs besides the user."""
