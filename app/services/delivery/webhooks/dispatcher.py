"""Sending deliveries. Each endpoint has a task of its own, so a slow one delays no other."""

import asyncio
from datetime import datetime
from functools import partial
from http import HTTPStatus
from typing import NamedTuple

from sqlalchemy import Select, exists, select, update

from app.database.transaction import Db
from app.logs import log
from app.models.webhook import Delivery, Webhook
from app.services.base import audit, outbound
from app.services.base.runtime import Runtime
from app.services.base.tasks import Tasks
from app.services.delivery import backoff
from app.services.delivery.webhooks import (
    endpoints,
    late_messages,
    retry_after,
    signing,
    webhook_erasure,
)

SEND_SECONDS = 15
LEASE = backoff.lease_for(SEND_SECONDS)
SCHEDULE = backoff.Schedule(longest_wait_seconds=3600, max_attempts=83)  # About three days.


class _Result(NamedTuple):
    status: int | None
    """The HTTP status, if a response came."""
    error: str | None
    retry_after: datetime | None = None


def waiting(now: backoff.Time) -> Select[int]:
    """The endpoints that have a delivery due."""
    has_work = exists().where(Delivery.webhook_id == Webhook.id, backoff.is_due(Delivery, now))
    return select(Webhook.id).where(Webhook.enabled, has_work, ~retry_after.applies(now))


class Dispatcher:
    def __init__(self, stop: asyncio.Event) -> None:
        self._stop = stop
        self.under_way = Tasks[int]()

    async def start_due(self, rt: Runtime) -> None:
        async with rt.database.read() as db:
            webhook_ids = (await db.scalars(waiting(rt.clock()))).all()
        for webhook_id in webhook_ids:
            self.under_way.start(webhook_id, partial(self._serve, rt, webhook_id), "webhooks")

    async def _serve(self, rt: Runtime, webhook_id: int) -> None:
        while not self._stop.is_set() and await _send_next(rt, webhook_id):
            pass


async def _send_next(rt: Runtime, webhook_id: int) -> bool:
    """Send one due delivery, and return whether to try another at once.

    An endpoint that did not respond is left until the next poll.
    """
    async with rt.database.write() as db:
        # Locked, so that each worker sees what the others have leased.
        webhook = await db.get(Webhook, webhook_id, with_for_update={"key_share": True})
        if not (webhook and webhook.enabled and (delivery := await _next(rt, db, webhook_id))):
            return False
        is_sendable = await late_messages.bring_up_to_date(db, delivery)
        delivery.leased_until = rt.clock() + LEASE
    if not is_sendable:
        async with rt.database.write() as db:
            await late_messages.withdraw(db, delivery)
        return True
    status, error, not_before = await _post(rt, webhook, delivery)
    now = rt.clock()
    if error is None:
        outcome = backoff.SENT
    elif status == HTTPStatus.GONE:
        outcome = backoff.failed(error)
    else:
        outcome = SCHEDULE.later(delivery.attempts, error, now)
    if delivery.type == "user.deleted" and outcome.get("status") in ("sent", "failed"):
        outcome = outcome | {"data": webhook_erasure.without_details(delivery.data)}
    async with rt.database.write() as db:
        if status == HTTPStatus.GONE:
            await _disable(rt, db, webhook)
        elif not_before:
            await _store_retry_after(db, webhook, not_before)
        answer = {"last_attempt_at": now, "response_status": status}
        await backoff.settle(db, delivery, outcome | answer)
    return status is not None


async def _next(rt: Runtime, db: Db, webhook_id: int) -> Delivery | None:
    now = rt.clock()
    if await retry_after.until(db, webhook_id, now):
        return None
    due = select(Delivery).where(Delivery.webhook_id == webhook_id, backoff.is_due(Delivery, now))
    first = (
        due.where(late_messages.none_in_flight_for_user(now))
        .order_by(Delivery.due_at, Delivery.id)
        .limit(1)
    )
    return await db.scalar(first.with_for_update(skip_locked=True))


async def _post(rt: Runtime, webhook: Webhook, delivery: Delivery) -> _Result:
    try:
        body = signing.body_of(delivery)
        headers = signing.headers_for(rt.vault, webhook, delivery, body, rt.clock())
        answer = await outbound.call(
            "POST", webhook.url, seconds=SEND_SECONDS, headers=headers, content=body
        )
    except outbound.CallRefused as rule:
        return _Result(None, f"The URL {rule}.")
    except outbound.CallFailed as cause:
        return _Result(None, f"The endpoint could not be reached: {cause}.")
    except Exception as error:
        # Catch everything, or it would be retried for ever with no error recorded.
        log.exception("a webhook could not be sent")
        return _Result(None, backoff.describe(error))
    if 200 <= answer.status < 300:
        return _Result(answer.status, None)
    advice = " Redirects are not followed." if 300 <= answer.status < 400 else ""
    fault = f"The endpoint answered with HTTP {answer.status}.{advice}"
    not_before = retry_after.parse(answer.headers.get("retry-after"), rt.clock())
    return _Result(answer.status, fault, not_before)


async def _store_retry_after(db: Db, webhook: Webhook, until: datetime) -> None:
    # Skip this if an admin has changed the URL meanwhile.
    same = select(Webhook.id).where(Webhook.id == webhook.id, Webhook.url == webhook.url)
    if await db.scalar(same.with_for_update(key_share=True)):
        await retry_after.store(db, webhook.id, until)


async def _disable(rt: Runtime, db: Db, webhook: Webhook) -> None:
    # Skip this if an admin has changed the URL meanwhile.
    same = update(Webhook).where(Webhook.id == webhook.id, Webhook.url == webhook.url)
    off = same.where(Webhook.enabled).values(
        enabled=False, disabled_reason="The endpoint answered with HTTP 410 (Gone)."
    )
    if await db.scalar(off.returning(Webhook.id)):
        summary = f"Disabled {endpoints.label(webhook)}, which answered with HTTP 410"
        audit.record_change(rt, db, audit.SYSTEM, "webhook_disabled", summary)
