"""Sessions, and the tokens that lead to them. To end a session is to delete its row."""

from datetime import datetime
from typing import Literal

from sqlalchemy import JSON, ForeignKey, Text, false, true
from sqlalchemy.orm import Mapped, mapped_column

from app.models.base import Base
from app.terms import Json, SessionMethod

TicketKind = Literal["code", "password", "enrolment", "second_factor", "console"]


class Session(Base):
    __tablename__ = "sessions"

    id: Mapped[str] = mapped_column(primary_key=True)
    user_id: Mapped[int] = mapped_column(ForeignKey("users.id"), index=True)
    method: Mapped[SessionMethod] = mapped_column(Text)
    created_at: Mapped[datetime]
    expires_at: Mapped[datetime] = mapped_column(index=True)
    """The earliest of its limits."""
    renew_at: Mapped[datetime | None]
    absolute_expires_at: Mapped[datetime | None]
    """Its end however active it is. Null stands for `expires_at`."""
    idle_expires_at: Mapped[datetime | None]
    idle_seconds: Mapped[int | None]
    is_idle_exempt: Mapped[bool] = mapped_column(server_default=false())
    """Whether a client that reports no activity signed in."""
    auth_time: Mapped[datetime | None]
    """When the person last gave credentials, here or at their IdP."""
    recent_until: Mapped[datetime | None]
    """Until when that counts as a recent sign-in."""
    acr: Mapped[str | None]
    amr: Mapped[list[str] | None] = mapped_column(JSON(none_as_null=True))
    asserted_email_key: Mapped[str | None]
    """The address that their IdP gave for them."""
    grants_until: Mapped[datetime | None]
    """When applications' tokens must end. Null stands for its absolute end."""
    browser_key: Mapped[str | None]
    """Shared by the sessions that one browser opened, which are renewed and signed out together."""
    subjects: Mapped[list[Json]] = mapped_column(JSON)
    """`issuer`, `name_id` and `indexes` of its first assertion and its latest few."""
    subject_key: Mapped[str | None] = mapped_column(index=True)
    """A hash of the latest issuer and NameID, by which the IdP's logout finds this session."""
    first_subject_key: Mapped[str | None] = mapped_column(index=True)
    """The same for the first NameID, once a renewal has brought another."""
    tool: Mapped[str | None]
    """Set if this is a tool's own session, which has a fixed length and is never renewed."""
    parent_id: Mapped[str | None]
    """The session that a tool's own was made from. Null for one made before this was stored."""
    address: Mapped[str | None]
    agent: Mapped[str | None]
    """The User-Agent, or the name that a client gave, when it began."""

    @property
    def absolute_end(self) -> datetime:
        return self.absolute_expires_at or self.expires_at


class SessionToken(Base):
    """A browser, the site and a desktop tool each hold their own token for one session."""

    __tablename__ = "session_tokens"

    digest: Mapped[str] = mapped_column(primary_key=True)
    session_id: Mapped[str] = mapped_column(
        ForeignKey("sessions.id", ondelete="CASCADE"), index=True
    )
    is_delegated: Mapped[bool] = mapped_column(server_default=true())
    """Whether the site or a tool may hold it. If not, it is the browser's own cookie."""


class Ticket(Base):
    """A short-lived secret: a code, a link, a step of a sign-in or the console's cookie."""

    __tablename__ = "tickets"

    digest: Mapped[str] = mapped_column(primary_key=True)
    kind: Mapped[TicketKind] = mapped_column(Text)
    user_id: Mapped[int | None] = mapped_column(ForeignKey("users.id"), index=True)
    session_id: Mapped[str | None]
    expires_at: Mapped[datetime] = mapped_column(index=True)


class AppRequest(Base):
    """A desktop tool waiting for a person to approve it in a browser."""

    __tablename__ = "app_requests"

    poll_digest: Mapped[str] = mapped_column(primary_key=True)
    approval_digest: Mapped[str] = mapped_column(unique=True)
    app_name: Mapped[str]
    machine_id: Mapped[str]
    address: Mapped[str | None]
    session_id: Mapped[str | None]
    expires_at: Mapped[datetime] = mapped_column(index=True)


class RateLimit(Base):
    __tablename__ = "throttles"

    key: Mapped[str] = mapped_column(primary_key=True)
    attempts: Mapped[int]
    expires_at: Mapped[datetime] = mapped_column(index=True)
