"""Deleting what has expired, and capping what anyone can make us store."""

import asyncio
from datetime import datetime, timedelta
from typing import Any

from sqlalchemy import ColumnElement, LargeBinary, Text, cast, delete, exists, func, select, true
from sqlalchemy.orm import InstrumentedAttribute, aliased

from app.models import (
    AppRequest,
    BackchannelLogout,
    ConfigTest,
    DayCount,
    Event,
    Grant,
    GrantToken,
    Logout,
    Mail,
    PendingRequest,
    RateLimit,
    Session,
    SetupLink,
    SigningKey,
    Ticket,
    UsedMessage,
)
from app.models.webhook import Delivery, Webhook
from app.services.base.runtime import Runtime
from app.services.oidc.signing_keys import PUBLISHED_AFTER_USE
from app.services.operation import day_counts
from app.services.sessions.sessions import RENEWABLE_AFTER_EXPIRY
from app.services.sso.authn_requests import REMEMBERED

BATCH = 1000
MAX_OPEN_REQUESTS = 100_000
MAX_LARGE_REQUESTS = 5000
"""Of those with a long link. With the cap on all requests, this bounds the bytes stored."""
LARGE_REQUEST_BYTES = 600
MAX_FAILURE_EVENTS = 10_000
GRANT_KEPT_FOR_LOGOUT = timedelta(days=30)
"""An application's own session may outlast its tokens, and must still be told to end."""

_IS_ANSWERED = PendingRequest.answered_at.is_not(None)
_HAS_NO_PAGE_TO_KEEP = (PendingRequest.purpose == "logout") | (
    (PendingRequest.purpose == "renewal") & _IS_ANSWERED
)
_IS_OF_A_TOKEN = Event.kind.in_(("scim_refused", "token_refused"))

Column = InstrumentedAttribute[Any]


async def clean_up(
    rt: Runtime,
    *,
    max_requests: int = MAX_OPEN_REQUESTS,
    max_large_requests: int = MAX_LARGE_REQUESTS,
    max_failures: int = MAX_FAILURE_EVENTS,
) -> None:
    await day_counts.store(rt)  # Count the events before any are deleted.
    now = rt.clock()
    long_ago = now - timedelta(days=rt.settings.event_retention_days)
    for key, is_over in (
        (PendingRequest.id, PendingRequest.expires_at <= now - REMEMBERED),
        (PendingRequest.id, (PendingRequest.expires_at <= now) & _HAS_NO_PAGE_TO_KEEP),
        (UsedMessage.digest, UsedMessage.expires_at <= now),
        (Logout.id, Logout.expires_at <= now),
        (Ticket.digest, Ticket.expires_at <= now),
        (SetupLink.id, SetupLink.expires_at <= now),
        (AppRequest.poll_digest, AppRequest.expires_at <= now),
        (GrantToken.digest, GrantToken.expires_at <= now),
        (Grant.id, Grant.expires_at <= now - GRANT_KEPT_FOR_LOGOUT),
        (SigningKey.kid, SigningKey.retired_at <= now - PUBLISHED_AFTER_USE),
        (BackchannelLogout.id, BackchannelLogout.created_at <= now - GRANT_KEPT_FOR_LOGOUT),
        (RateLimit.key, RateLimit.expires_at <= now),
        (Session.id, (Session.expires_at <= now - RENEWABLE_AFTER_EXPIRY) & ~_is_needed(now)),
        (Event.id, Event.at <= long_ago),
        (DayCount.day, DayCount.day < day_counts.first_day(now)),
        # Passed tests are what `activate` looks for, and failed mail waits for an admin.
        (ConfigTest.id, (ConfigTest.expires_at <= long_ago) & (ConfigTest.status != "passed")),
        (Mail.id, (Mail.created_at <= long_ago) & Mail.status.in_(("sent", "cancelled"))),
    ):
        await _delete_in_batches(rt, key, is_over)
    await _delete_old_deliveries(rt, long_ago)

    by_age = PendingRequest.id, PendingRequest.expires_at
    for among in (_IS_ANSWERED, ~_IS_ANSWERED):
        await _keep_newest(rt, *by_age, max_large_requests, among, _is_large(rt))
        await _keep_newest(rt, *by_age, max_requests, among)
    await _keep_newest(rt, AppRequest.poll_digest, AppRequest.expires_at, max_requests)
    # Separate caps, so that neither junk requests nor a failing program can push real sign-in
    # failures out of the audit log.
    for verified, kinds in ((False, true()), (True, ~_IS_OF_A_TOKEN), (True, _IS_OF_A_TOKEN)):
        failures = (Event.outcome == "failure", Event.verified == verified, kinds)
        await _keep_newest(rt, Event.id, Event.id, max_failures, *failures)


def _is_large(rt: Runtime) -> ColumnElement[bool]:
    if rt.database.is_postgres:
        return func.octet_length(cast(PendingRequest.details, Text)) > LARGE_REQUEST_BYTES
    return func.length(cast(PendingRequest.details, LargeBinary)) > LARGE_REQUEST_BYTES


async def _delete_old_deliveries(rt: Runtime, long_ago: datetime) -> None:
    """Delete old deliveries, except those that are still being retried."""
    disabled = select(Webhook.id).where(~Webhook.enabled)
    is_at_rest = (Delivery.status != "queued") | Delivery.webhook_id.in_(disabled)
    await _delete_in_batches(rt, Delivery.id, Delivery.created_at <= long_ago, is_at_rest)


def _is_needed(now: datetime) -> ColumnElement[bool]:
    """Whether an expired session has a grant, or its browser has a live tool session.

    It is then kept, since signing out or losing access must find those through it.
    """
    other = aliased(Session)
    return exists().where(Grant.session_id == Session.id) | exists().where(
        other.user_id == Session.user_id,
        other.browser_key == Session.browser_key,
        other.tool.is_not(None),
        other.expires_at > now,
    )


async def _keep_newest(
    rt: Runtime, key: Column, age: Column, count: int, *among: ColumnElement[bool]
) -> None:
    async with rt.database.read() as db:
        edge = await db.scalar(
            select(age).where(*among).order_by(age.desc()).offset(count).limit(1)
        )
    if edge is not None:
        await _delete_in_batches(rt, key, age <= edge, *among)


async def _delete_in_batches(rt: Runtime, key: Column, *conditions: ColumnElement[bool]) -> None:
    """Short transactions, so that sign-ins never wait long for a lock."""
    batch = select(key).where(*conditions).limit(BATCH).with_for_update(skip_locked=True)
    statement = delete(key.class_).where(key.in_(batch)).returning(key)
    while True:
        async with rt.database.write() as db:
            gone = await db.scalars(statement, execution_options={"synchronize_session": False})
            if len(gone.all()) < BATCH:
                return
        await asyncio.sleep(0.01)
