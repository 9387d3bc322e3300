"""Fetching an IdP's metadata from a URL that an admin, or a set-up link's holder, typed."""

from collections.abc import Collection
from http import HTTPStatus

from app.errors import MetadataUnavailable
from app.services.base import outbound
from app.urls import Network

MAX_BYTES = 5 * 1024 * 1024
MAX_SECONDS = 10.0
_MAX_REDIRECTS = 3


async def fetch(
    url: str, *, seconds: float = MAX_SECONDS, public_or: Collection[Network] | None = None
) -> bytes:
    try:
        answer = await outbound.call(
            "GET",
            url,
            seconds=seconds,
            max_bytes=MAX_BYTES,
            max_redirects=_MAX_REDIRECTS,
            public_or=public_or,
        )
    except outbound.AnswerTooLarge:
        raise MetadataUnavailable("The metadata exceeds the size limit of 5 MiB.") from None
    except outbound.CallRefused as rule:
        raise MetadataUnavailable(f"metadata_url {rule}.") from None
    except outbound.CallFailed as cause:
        raise MetadataUnavailable(f"metadata_url could not be fetched: {cause}.") from None
    if answer.status != HTTPStatus.OK:
        raise MetadataUnavailable(f"metadata_url answered with HTTP {answer.status}.")
    return answer.body
