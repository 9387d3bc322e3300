"""Keeping a delayed webhook from overwriting a site's newer data about a user.

By the time that a message is sent, the site may have fetched the user or applied a later message.
So a stale message is updated first, unless a later one that is still queued will correct it.
"""

from pydantic_core import to_jsonable_python
from sqlalchemy import ColumnElement, Select, exists, select, update
from sqlalchemy.orm import aliased

from app.database.transaction import Db
from app.models import User
from app.models.webhook import Delivery, Webhook
from app.services.delivery import backoff
from app.services.delivery.webhooks import webhook_outbox
from app.terms import DeliveryType, Json

_CARRY_A_USER = ("user.created", "user.updated", "user.merged")
_ACTIVITY = ("last_sign_in_at", "last_sso_at")  # These change without a message.
_WAS_TRIED = Delivery.last_attempt_at.is_not(None) | Delivery.leased_until.is_not(None)


async def follow_merge(db: Db, duplicate_id: int, user_id: int) -> None:
    """Reassign a duplicate's deliveries to the survivor, to be ordered and erased together."""
    await db.execute(
        update(Delivery).where(Delivery.user_id == duplicate_id).values(user_id=user_id)
    )


def none_in_flight_for_user(now: backoff.Time) -> ColumnElement[bool]:
    """A condition on `Delivery`: no other about its user is being sent to the same endpoint."""
    other = aliased(Delivery)
    return ~exists().where(
        other.user_id == Delivery.user_id,
        # "+ 0" makes the planner choose the index on user_id.
        other.webhook_id + 0 == Delivery.webhook_id,
        other.leased_until > now,
    )


async def bring_up_to_date(db: Db, delivery: Delivery) -> bool:
    """Update a locked delivery's stale data. If this returns False, `withdraw` it instead."""
    if delivery.type not in _CARRY_A_USER:
        return True
    later, is_merge = _later(delivery), delivery.type == "user.merged"
    # The site may have seen a higher `sequence`, so would drop this merge and keep the duplicate.
    if is_merge and await db.scalar(select(later.where(_WAS_TRIED).exists())):
        return False
    user_id = delivery.data["user"]["id"]
    to_come = (Delivery.status == "queued") & ~_WAS_TRIED
    if (user := await db.get(User, user_id)) is None:
        removals = later.where(to_come, Delivery.type.in_(("user.deleted", "user.merged")))
        return any(_removed_by(each) == user_id for each in await db.scalars(removals))
    current = _shown(user)
    if not _is_current(delivery, current):
        newest = later.add_columns(to_come).order_by(Delivery.id.desc()).limit(1)
        found = (await db.execute(newest)).first()
        if not (found and found[1] and _is_current(found[0], current)):
            delivery.data = delivery.data | {"user": current}
    return True


async def withdraw(db: Db, leased: Delivery) -> None:
    """Cancel a delivery. A merge is queued again, as nothing else removes the duplicate."""
    # Locked, so that the new `sequence` is in order with this user's changes.
    user = await db.get(User, leased.user_id, with_for_update={"key_share": True})
    webhook = await db.get(Webhook, leased.webhook_id, with_for_update={"key_share": True})
    delivery = await db.get(Delivery, leased.id, with_for_update=True)
    if not (webhook and delivery and delivery.status == "queued"):
        return
    delivery.leased_until = None
    if delivery.user_id != leased.user_id:  # Merged meanwhile, so the next attempt checks it again.
        return
    delivery.status, data = "cancelled", delivery.data
    delivery.last_error = "The user has since been deleted or merged."
    if delivery.type != "user.merged":
        return
    if user:
        delivery.last_error = "A later message overtook it, so it was queued again."
        _queue_again(db, delivery, "user.merged", data | {"user": _shown(user)})
    elif webhook.events is None or "user.deleted" in webhook.events:
        duplicate = data["user"] | {"id": data["duplicate_id"]}
        _queue_again(db, delivery, "user.deleted", {"user": duplicate, "changes": []})


def _later(delivery: Delivery) -> Select[Delivery]:
    """The later deliveries to the same endpoint about the same user."""
    return select(Delivery).where(
        Delivery.user_id == delivery.user_id,
        Delivery.webhook_id + 0 == delivery.webhook_id,
        Delivery.id > delivery.id,
    )


def _removed_by(delivery: Delivery) -> int:
    return int(delivery.data.get("duplicate_id") or delivery.data["user"]["id"])


def _shown(user: User) -> Json:
    shown: Json = to_jsonable_python(
        webhook_outbox.about_user("user.updated", user.as_row(), []).data["user"]
    )
    return shown


def _is_current(delivery: Delivery, current: Json) -> bool:
    queued = delivery.data["user"]
    return all(
        queued.get(name) == value for name, value in current.items() if name not in _ACTIVITY
    )


def _queue_again(db: Db, delivery: Delivery, kind: DeliveryType, data: Json) -> None:
    db.add(
        Delivery(
            webhook_id=delivery.webhook_id,
            type=kind,
            data=data,
            user_id=delivery.user_id,
            status="queued",
            created_at=delivery.created_at,
            due_at=db.clock(),
            attempts=delivery.attempts,  # Kept, or two merges could requeue each other for ever.
        )
    )
