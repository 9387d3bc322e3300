"""A running service, at a glance."""

from typing import Literal

from pydantic import BaseModel, Field

from app.schemas.config import CertificateView
from app.terms import DEFAULT_CONNECTION, Method


class LiveCertificate(CertificateView):
    owner: Literal["idp", "sp"] = Field(description="`sp` is our own.")
    connection: str = Field(DEFAULT_CONNECTION, examples=["default"])
    days_left: int = Field(description="Whole days; below zero once it has expired.")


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
    mail: MailBacklog
    warnings: list[str]
