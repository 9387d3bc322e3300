"""What any way of signing in produces: proof of who someone is, in terms of no protocol."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime

from app.models import User
from app.terms import Json, SessionMethod


@dataclass(frozen=True, slots=True)
class IdpSession:
    """How the IdP names its own session, by which its logout finds ours."""

    key: str
    subject: Json


@dataclass(frozen=True, slots=True)
class Strength:
    """When and how the person gave credentials, in OpenID Connect's terms."""

    auth_time: datetime | None
    acr: str | None = None
    amr: Sequence[str] = ()
    is_stale: bool = False
    """Whether the IdP was told to ask for credentials, and did not."""


@dataclass(frozen=True, slots=True)
class Authentication:
    user: User
    connection: str
    method: SessionMethod
    strength: Strength
    at: datetime
    expires_at: datetime
    is_renewable: bool = False
    idp_session: IdpSession | None = None
    is_idle_exempt: bool = False
    has_firm_end: bool = False
    """Whether `expires_at` also binds applications, as a SessionNotOnOrAfter does."""
    asserted_email_key: str | None = None
