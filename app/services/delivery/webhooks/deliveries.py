"""What admins do with an endpoint's deliveries: look, test and retry."""

from datetime import datetime

from sqlalchemy import select

from app.database.transaction import Db
from app.errors import FieldError, InvalidInput, NotFound
from app.models.webhook import Delivery, Webhook
from app.schemas.common import Page
from app.schemas.webhooks import DeliveriesRetried, DeliveryQuery, DeliveryView
from app.services.base import audit, pagination
from app.services.base.audit import Actor
from app.services.base.runtime import Runtime
from app.services.delivery import backoff
from app.services.delivery.webhooks import endpoints, retry_after, signing


async def list_deliveries(rt: Runtime, webhook_id: int, query: DeliveryQuery) -> Page[DeliveryView]:
    rows = select(Delivery).where(Delivery.webhook_id == webhook_id)
    if query.status:
        rows = rows.where(Delivery.status == query.status)
    async with rt.database.read() as db:
        await endpoints.find(db, webhook_id)
        held = await retry_after.until(db, webhook_id, rt.clock())
        return await pagination.newest_first(db, rows, Delivery.id, query, lambda d: _view(d, held))


async def send_test(rt: Runtime, webhook_id: int, actor: Actor) -> DeliveryView:
    now = rt.clock()
    async with rt.database.write() as db:
        webhook = await _lock_to_send(db, webhook_id)
        delivery = Delivery(
            webhook_id=webhook_id,
            type="webhook.test",
            data={"webhook_id": webhook_id},
            status="queued",
            created_at=now,
            due_at=now,
            attempts=0,
        )
        db.add(delivery)
        await db.flush()
        summary = f"Queued a test for {endpoints.label(webhook)}"
        audit.record_change(rt, db, actor, "webhook_tested", summary)
        return _view(delivery)


async def retry(
    rt: Runtime, webhook_id: int, actor: Actor, delivery_id: int | None = None
) -> DeliveriesRetried:
    """Retry one undelivered message or, without `delivery_id`, all of them."""
    which = [Delivery.webhook_id == webhook_id]
    if delivery_id is not None:
        which.append(Delivery.id == delivery_id)
    async with rt.database.write() as db:
        webhook = await _lock_to_send(db, webhook_id)
        if count := await backoff.retry(db, Delivery, rt.clock(), *which):
            summary = f"Queued deliveries to {endpoints.label(webhook)} again ({count})"
            audit.record_change(rt, db, actor, "webhook_retried", summary)
        elif delivery_id is not None:
            raise NotFound("There is no such undelivered message.")
    return DeliveriesRetried(retried=count)


async def _lock_to_send(db: Db, webhook_id: int) -> Webhook:
    """Lock an enabled endpoint and clear its `Retry-After`, which an admin's request overrides."""
    webhook = await endpoints.find(db, webhook_id, lock=True)
    if not webhook.enabled:
        raise InvalidInput(FieldError("enabled", "this webhook is disabled; enable it first"))
    await retry_after.clear(db, webhook_id)
    return webhook


def _view(delivery: Delivery, held_until: datetime | None = None) -> DeliveryView:
    due_at = max(delivery.due_at, held_until or delivery.due_at)
    derived = {
        "message_id": signing.message_id(delivery),
        "next_attempt_at": due_at if delivery.status == "queued" else None,
    }
    return DeliveryView.model_validate(delivery.as_row() | derived)
