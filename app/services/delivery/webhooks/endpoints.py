"""Creating, changing and deleting webhook endpoints, and rotating their secrets."""

from datetime import timedelta

from sqlalchemy import delete, exists, select

from app.database.transaction import Db
from app.errors import NotFound
from app.models.webhook import Delivery, Webhook
from app.schemas.common import Difference, Page, PageQuery
from app.schemas.webhooks import NewWebhook, WebhookPatch, WebhookView, WebhookWithSecret
from app.services.base import audit, pagination
from app.services.base.audit import Actor
from app.services.base.runtime import Runtime
from app.services.base.site import lock_site
from app.services.delivery import backoff
from app.services.delivery.webhooks import retry_after, signing
from app.urls import origin_of

ROTATION = timedelta(hours=24)
_DELETED_AT_ONCE = 1000


def label(webhook: Webhook) -> str:
    """The endpoint's name in the audit log.

    Its path and query may hold a secret, so are omitted.
    """
    return f"webhook #{webhook.id} ({origin_of(webhook.url)})"


async def find(db: Db, webhook_id: int, *, lock: bool = False) -> Webhook:
    held = {"key_share": True} if lock else None
    if (webhook := await db.get(Webhook, webhook_id, with_for_update=held)) is None:
        raise NotFound("There is no such webhook.")
    return webhook


async def list_webhooks(rt: Runtime, query: PageQuery) -> Page[WebhookView]:
    async with rt.database.read() as db:
        page = await pagination.newest_first(
            db, select(Webhook), Webhook.id, query, lambda row: row
        )
        return Page(items=[await _view(rt, db, each) for each in page.items], next=page.next)


async def get(rt: Runtime, webhook_id: int) -> WebhookView:
    async with rt.database.read() as db:
        return await _view(rt, db, await find(db, webhook_id))


async def create(rt: Runtime, given: NewWebhook, actor: Actor) -> WebhookWithSecret:
    webhook = Webhook(url=given.url, events=given.events, enabled=True, created_at=rt.clock())
    secret = signing.give_new_secret(rt.vault, webhook)
    async with rt.database.write() as db:
        (await lock_site(db)).has_webhooks = True
        db.add(webhook)
        await db.flush()
        audit.record_change(rt, db, actor, "webhook_created", f"Created {label(webhook)}")
        return WebhookWithSecret(secret=secret, **dict(await _view(rt, db, webhook)))


async def change(rt: Runtime, webhook_id: int, patch: WebhookPatch, actor: Actor) -> WebhookView:
    wanted = patch.model_dump(exclude_none=True)
    if "events" in patch.model_fields_set:
        wanted["events"] = patch.events
    async with rt.database.write() as db:
        webhook = await find(db, webhook_id, lock=True)
        differences = []
        for name, after in wanted.items():
            if (before := getattr(webhook, name)) != after:
                setattr(webhook, name, after)
                if name == "url":
                    before, after = origin_of(before), origin_of(after)
                differences.append(Difference(field=name, before=before, after=after))
        if any(each.field in ("url", "enabled") for each in differences):
            await retry_after.clear(db, webhook_id)
        if webhook.enabled:
            webhook.disabled_reason = None
        if differences:
            summary = f"Changed {', '.join(each.field for each in differences)} of {label(webhook)}"
            audit.record_change(rt, db, actor, "webhook_changed", summary, changes=differences)
        return await _view(rt, db, webhook)


async def rotate_secret(rt: Runtime, webhook_id: int, actor: Actor) -> WebhookWithSecret:
    async with rt.database.write() as db:
        webhook = await find(db, webhook_id, lock=True)
        webhook.encrypted_previous_secret = webhook.encrypted_secret
        webhook.previous_secret_expires_at = rt.clock() + ROTATION
        secret = signing.give_new_secret(rt.vault, webhook)
        summary = f"Rotated the secret of {label(webhook)}"
        audit.record_change(rt, db, actor, "webhook_changed", summary)
        return WebhookWithSecret(secret=secret, **dict(await _view(rt, db, webhook)))


async def remove(rt: Runtime, webhook_id: int, actor: Actor) -> None:
    # Delete the history in short transactions first, since the final one blocks sign-ins.
    some = select(Delivery.id).where(Delivery.webhook_id == webhook_id).limit(_DELETED_AT_ONCE)
    history = delete(Delivery).where(Delivery.id.in_(some.with_for_update(skip_locked=True)))
    count = _DELETED_AT_ONCE
    while count == _DELETED_AT_ONCE:
        async with rt.database.write() as db:
            count = len((await db.scalars(history.returning(Delivery.id))).all())
    async with rt.database.write() as db:
        site, webhook = await lock_site(db), await find(db, webhook_id, lock=True)
        await db.delete(webhook)
        site.has_webhooks = bool(await db.scalar(select(exists().where(Webhook.id != webhook_id))))
        audit.record_change(rt, db, actor, "webhook_deleted", f"Deleted {label(webhook)}")


async def _view(rt: Runtime, db: Db, webhook: Webhook) -> WebhookView:
    shown = webhook.as_row()
    if not signing.is_rotating(webhook, rt.clock()):
        shown["previous_secret_expires_at"] = None
    shown["retry_after"] = await retry_after.until(db, webhook.id, rt.clock())
    shown["backlog"] = await backoff.backlog(db, Delivery, Delivery.webhook_id == webhook.id)
    return WebhookView.model_validate(shown)
