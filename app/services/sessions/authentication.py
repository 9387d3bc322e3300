"""What any way of signing in produces: proof of who someone is, in terms of no protocol."""

from dataclasses import dataclass
from datetime import datetime

from app.models import User
from app.terms import Json, Method


@dataclass(frozen=True, slots=True)
class IdpSession:
    """How the IdP names its own session, by which its logout finds ours."""

    key: str
    subject: Json


@dataclass(frozen=True, slots=True)
class Authentication:
    user: User
    connection: str
    method: Method
    at: datetime
    expires_at: datetime
    is_renewable: bool = False
    idp_session: IdpSession | None = None
