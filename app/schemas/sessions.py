"""Sessions, and the ways to get one."""

from datetime import datetime
from typing import Literal

from pydantic import BaseModel, Field

from app.schemas.common import Input, Line, Name, Output, PageQuery, RowId, Secret
from app.schemas.users import NewPassword, UserView
from app.terms import Method, SessionMethod


class IdleLimit(BaseModel):
    seconds: int = Field(examples=[1800])
    expires_at: datetime = Field(description="When the session ends unless activity is reported.")
    absolute_expires_at: datetime = Field(description="When it ends unless it is renewed.")


class SessionView(Output):
    id: str = Field(examples=["019b3a1c2d4e9f0a7c5b1e3d6f8a2c4b"])
    method: SessionMethod
    expires_at: datetime = Field(description="The earliest of its limits.")
    renew_at: datetime | None = Field(description="Null for a session that is never renewed.")
    user: UserView
    idle: IdleLimit | None = Field(
        default=None, description="Absent if it has none.", exclude_if=lambda idle: idle is None
    )


class ListedSession(SessionView):
    expired: bool = Field(description="If true it admits no one, but the IdP can still renew it.")
    tool: str | None = Field(description="The tool whose own session this is.", examples=["RV"])
    created_at: datetime
    address: str | None = Field(description="Where it began.")
    agent: str | None = Field(description="The User-Agent, or the client's name, when it began.")
    client: str | None = Field(description="That in plain words.", examples=["Firefox on Linux"])


class SessionGrant(BaseModel):
    token: str = Field(examples=["sd_session_…"])
    session: SessionView


class SessionQuery(PageQuery):
    cursor: str | None = Field(None, pattern=r"^[0-9a-f]{32}$")
    user_id: RowId | None = None
    login_id: Line | None = None
    renewable: bool = Field(False, description="Also those that have expired but can be renewed.")


class CodeExchange(Input):
    code: Secret = Field(examples=["sd_code_…"])


class SignedOut(BaseModel):
    logout_url: str | None = Field(description="Send the browser here to sign out of the IdP too.")


class AuthMethod(BaseModel):
    method: Method = Field(description="That of the studio's own people.")
    login_url: str = Field(examples=["https://sso.example.com/saml/saml_login_request"])
    renewal: Literal["iframe", "window"]
    renewable: bool | None = Field(
        default=None,
        description="Only while a further connection is active: whether to try renewing the "
        "caller's session. `renewal` is then that of its connection.",
    )


class Client(BaseModel):
    name: Line = Field(examples=["RV"])
    version: Line | None = Field(None, examples=["7.2.0"])


class PasswordSignIn(Input):
    login_id: Line = Field(examples=["artist"])
    password: Secret = Field(repr=False)
    code: Secret | None = Field(
        None, repr=False, description="From an authenticator app, or a recovery code."
    )
    client: Client | None = None


class ResetRequest(Input):
    email: Name = Field(examples=["artist@example.com"])


class ResetConfirmation(Input):
    token: Secret = Field(repr=False)
    password: NewPassword = Field(repr=False)


class Accepted(BaseModel):
    detail: str
