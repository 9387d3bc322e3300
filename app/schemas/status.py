"""A running service, at a glance."""

from datetime import datetime
from typing import Literal

from pydantic import BaseModel, Field

from app.schemas.config import CertificateView
from app.terms import DEFAULT_CONNECTION, Method


class LiveCertificate(CertificateView):
    owner: Literal["idp", "sp"] = Field(description="`sp` is our own.")
    connection: str = Field(DEFAULT_CONNECTION, examples=["default"])
    days_left: int = Field(description="Whole days; below zero once it has expired.")


class DirectoryStatus(BaseModel):
    connection: str = Field(examples=["default"])
    state: Literal["ok", "quiet", "failing"] = Field(
        description="`failing`: its token has expired, or it has `refused_calls`. "
        "`quiet`: it has made no call for 7 days."
    )
    last_call_at: datetime | None = Field(description="With a good token, to within a minute.")
    refused_calls: int = Field(
        description="Calls that were refused in the last 3 days, and have not succeeded since."
    )
    last_refused_at: datetime | None = Field(description="Of those calls.")


class MailBacklog(BaseModel):
    queued: int
    failed: int


class StatusView(BaseModel):
    version: str
    authentication_method: Method
    active_revision: int | None
    draft_revision: int
    certificates: list[LiveCertificate] = Field(
        description="Of the studio's active revision, then of each further connection that is on."
    )
    directories: list[DirectoryStatus] = Field(
        [], description="Of each connection that has a token of scope `scim`."
    )
    mail: MailBacklog
    warnings: list[str]
