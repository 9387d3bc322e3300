"""Second factors."""

from datetime import datetime

from sqlalchemy import ForeignKey, Text
from sqlalchemy.orm import Mapped, mapped_column

from app.models.base import Base, SerialKey
from app.terms import FactorKind


class Factor(Base):
    __tablename__ = "factors"
    __table_args__ = {"sqlite_autoincrement": True}  # An old page's button must not hit another.

    id: Mapped[SerialKey]
    user_id: Mapped[int] = mapped_column(ForeignKey("users.id", ondelete="CASCADE"), index=True)
    kind: Mapped[FactorKind] = mapped_column(Text)
    name: Mapped[str | None]
    """The browser in which a passkey was made."""
    created_at: Mapped[datetime]
    last_used_at: Mapped[datetime | None]
    credential_id: Mapped[str | None] = mapped_column(unique=True)
    """A passkey's, as a hash, since one may have a thousand bytes."""
    value: Mapped[str]
    """A passkey's ID and public key, an encrypted TOTP secret, or a recovery code's hash."""
    counter: Mapped[int] = mapped_column(server_default="0")
    """A passkey's signature count, or the time step of the last TOTP code that was used."""
