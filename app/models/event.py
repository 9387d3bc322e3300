"""The audit log of sign-ins and admin changes."""

from datetime import datetime

from sqlalchemy import Index, Text, false, text
from sqlalchemy.orm import Mapped, mapped_column

from app.models.base import Base, SerialKey
from app.terms import DEFAULT_CONNECTION, Json, Outcome

IS_RARE = text("kind <> 'sign_in' AND NOT is_routine")
"""A query must repeat this word for word to use the index."""


class Event(Base):
    __tablename__ = "events"
    __table_args__ = (
        Index(None, "login_key", "id"),
        Index(None, "user_id", "id"),
        Index(None, "outcome", "verified", "id"),
        # Partial, so that an ordinary sign-in writes to neither.
        Index(None, "kind", "id", sqlite_where=IS_RARE, postgresql_where=IS_RARE),
        Index(
            "ix_events_warned",
            "id",
            sqlite_where=text("has_warnings = 1"),
            postgresql_where=text("has_warnings"),
        ),
    )

    id: Mapped[SerialKey]
    reference: Mapped[str] = mapped_column(unique=True)
    at: Mapped[datetime] = mapped_column(index=True)
    kind: Mapped[str]
    outcome: Mapped[Outcome] = mapped_column(Text)
    code: Mapped[str | None]
    summary: Mapped[str]
    actor: Mapped[str | None]
    actor_user_id: Mapped[int | None]
    user_id: Mapped[int | None]
    login_id: Mapped[str | None]
    login_key: Mapped[str | None]
    address: Mapped[str | None]
    verified: Mapped[bool]
    details: Mapped[Json]
    connection: Mapped[str] = mapped_column(server_default=DEFAULT_CONNECTION)
    has_warnings: Mapped[bool] = mapped_column(server_default=false())
    is_routine: Mapped[bool] = mapped_column(server_default=false())
    """A renewal that changed nothing."""


class DayCount(Base):
    """A day's sign-in counts, computed in the background to keep sign-ins and the overview fast."""

    __tablename__ = "day_counts"

    day: Mapped[datetime] = mapped_column(primary_key=True)
    counted_until: Mapped[datetime]
    successes: Mapped[int]
    failures: Mapped[int]
