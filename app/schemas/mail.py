"""The outbox."""

from datetime import datetime

from pydantic import Field

from app.schemas.common import Output, PageQuery
from app.terms import MailKind, OutgoingStatus


class MailView(Output):
    id: int
    user_id: int
    recipient: str
    kind: MailKind
    status: OutgoingStatus
    created_at: datetime
    attempts: int
    last_error: str | None


class MailQuery(PageQuery):
    status: OutgoingStatus | None = None


class MailRetried(Output):
    retried: int = Field(description="How many messages were queued again.")
