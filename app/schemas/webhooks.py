"""Webhooks and their deliveries."""

from contextlib import suppress
from datetime import datetime
from typing import Annotated, Literal
from urllib.parse import urlsplit

from pydantic import AfterValidator, Field, StrictBool

from app.schemas.common import Input, Output, PageQuery
from app.terms import DeliveryType, EventType, Json, OutgoingStatus
from app.urls import check_endpoint, is_link_local


def _not_link_local(url: str) -> str:
    is_refused = False
    # A host name is checked for SSRF at each delivery, when it is resolved.
    with suppress(ValueError):
        is_refused = is_link_local(urlsplit(url).hostname or "")
    if is_refused:
        raise ValueError("must not be a link-local address")
    return url


Url = Annotated[
    str,
    AfterValidator(check_endpoint),
    AfterValidator(_not_link_local),
    Field(examples=["http://localhost:8080/webhooks"]),
]
EventTypes = Annotated[
    list[EventType], Field(min_length=1), AfterValidator(lambda types: list(dict.fromkeys(types)))
]


class NewWebhook(Input):
    url: Url
    events: EventTypes | None = Field(None, description="By default, every type.")


class WebhookPatch(Input):
    """Fields that are absent stay as they are."""

    url: Url | None = None
    events: EventTypes | None = Field(None, description="Null means every type.")
    enabled: StrictBool | None = None


class WebhookView(Output):
    id: int
    url: str
    events: list[EventType] | None = Field(description="Null means every type.")
    enabled: bool
    disabled_reason: str | None
    created_at: datetime
    previous_secret_expires_at: datetime | None = Field(
        description="During a rotation: until when the old secret signs too."
    )
    retry_after: datetime | None = Field(
        description="Until when nothing is sent, because the endpoint asked by `Retry-After`."
    )
    backlog: dict[Literal["queued", "failed"], int] = Field(description="What is undelivered.")


class WebhookWithSecret(WebhookView):
    secret: str = Field(description="Shown only this once.", examples=["whsec_…"], repr=False)


class DeliveryView(Output):
    id: int = Field(description="The body's `sequence`.")
    message_id: str = Field(description="The `webhook-id` header.")
    type: DeliveryType
    data: Json
    status: OutgoingStatus
    created_at: datetime
    attempts: int
    last_attempt_at: datetime | None
    next_attempt_at: datetime | None
    response_status: int | None = Field(description="The HTTP status of the last answer.")
    last_error: str | None


class DeliveryQuery(PageQuery):
    status: OutgoingStatus | None = None


class DeliveriesRetried(Output):
    retried: int = Field(description="How many deliveries were queued again.")
