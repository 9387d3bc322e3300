"""Connections: each IdP that the site trusts, and the people whom it is trusted for."""

from datetime import datetime

from sqlalchemy import JSON, ForeignKey, Text
from sqlalchemy.orm import Mapped, mapped_column

from app.models.base import Base
from app.terms import ConnectionKind, Json


class Connection(Base):
    """Read afresh by every sign-in, so that a change holds on all replicas at once."""

    __tablename__ = "connections"

    slug: Mapped[str] = mapped_column(primary_key=True)
    name: Mapped[str]
    kind: Mapped[ConnectionKind] = mapped_column(Text, server_default="saml")
    is_active: Mapped[bool]
    expires_at: Mapped[datetime | None]
    draft_revision: Mapped[int] = mapped_column(ForeignKey("revisions.id"))
    active_revision: Mapped[int | None] = mapped_column(ForeignKey("revisions.id"))
    revisions_nonce: Mapped[str] = mapped_column(server_default="")
    """New with each revision. Caches need it, as a failover or a restore can reuse a number."""
    keys: Mapped[dict[str, str | None]] = mapped_column(JSON)
    """The keys that decrypt: each ID with the time when it stops, or null while it is in use."""
    groups: Mapped[list[Json] | None] = mapped_column(JSON(none_as_null=True))
    """The groups that it may grant, as `{name, admin}` at the time of listing. Null means any."""
    default_group: Mapped[str | None]
    """Null for the site's."""
    refresh_at: Mapped[datetime | None] = mapped_column(index=True)
    """When to read its `metadata_url` next. The replica that moves this forward does so."""
    refresh_error: Mapped[str | None]
    outside_urls: Mapped[list[str]] = mapped_column(JSON)
    """Hashes of the URLs that came from a set-up link, which get the strict SSRF checks."""

    @property
    def is_for_guests(self) -> bool:
        return self.kind == "guests"


class Domain(Base):
    __tablename__ = "domains"

    name: Mapped[str] = mapped_column(primary_key=True)
    """In lower-case ASCII."""
    connection: Mapped[str] = mapped_column(ForeignKey("connections.slug"), index=True)


class SetupLink(Base):
    """Lets an IdP's admin set up one connection. To revoke it is to delete its row."""

    __tablename__ = "setup_links"

    id: Mapped[str] = mapped_column(primary_key=True)
    connection: Mapped[str] = mapped_column(ForeignKey("connections.slug"), index=True)
    digest: Mapped[str] = mapped_column(unique=True)
    cookie_digest: Mapped[str | None] = mapped_column(unique=True)
    created_at: Mapped[datetime]
    created_by: Mapped[str]
    created_by_user_id: Mapped[int | None]
    """The admin who made it, directly or through a token. No foreign key, so it outlasts them."""
    expires_at: Mapped[datetime]
    details: Mapped[Json]
