"""Webhook endpoints, and the outbox of deliveries to each."""

from datetime import datetime

from sqlalchemy import JSON, ForeignKey, Index, Text
from sqlalchemy.orm import Mapped, mapped_column

from app.models.base import Base, SerialKey
from app.models.outbox import OutboxMessage
from app.terms import DeliveryType, EventType, Json


class Webhook(Base):
    __tablename__ = "webhooks"
    __table_args__ = {"sqlite_autoincrement": True}

    id: Mapped[SerialKey]
    url: Mapped[str]
    events: Mapped[list[EventType] | None] = mapped_column(JSON)
    """None for every type, those of later releases too."""
    enabled: Mapped[bool]
    disabled_reason: Mapped[str | None]
    created_at: Mapped[datetime]
    encrypted_secret: Mapped[str]
    encrypted_previous_secret: Mapped[str | None]
    previous_secret_expires_at: Mapped[datetime | None]


class Delivery(OutboxMessage):
    """Its ID is the `sequence`. That is assigned under the user's lock, so follows commit order."""

    __tablename__ = "deliveries"
    __table_args__ = (
        Index(None, "webhook_id", "status", "due_at", "id"),
        Index(None, "webhook_id", "id"),
        {"sqlite_autoincrement": True},
    )

    webhook_id: Mapped[int] = mapped_column(ForeignKey("webhooks.id", ondelete="CASCADE"))
    type: Mapped[DeliveryType] = mapped_column(Text)
    data: Mapped[Json]
    user_id: Mapped[int | None] = mapped_column(index=True)
    """Whose details `data` holds. No foreign key, as `user.deleted` outlives them."""
    last_attempt_at: Mapped[datetime | None]
    response_status: Mapped[int | None]
