"""An endpoint's `Retry-After`, which holds back all of its messages. It is a `RateLimit` row."""

from datetime import UTC, datetime, timedelta
from email.utils import parsedate_to_datetime

from sqlalchemy import ColumnElement, Text, cast, delete, exists, literal, select

from app.database.transaction import Db
from app.models import RateLimit
from app.models.webhook import Webhook
from app.services.delivery import backoff

LONGEST = timedelta(hours=1)
_PREFIX = "webhook "


def parse(header: str | None, now: datetime) -> datetime | None:
    """Seconds or a date (RFC 9110, 10.2.3). None if it is neither, or asks for no wait."""
    text = (header or "").strip()
    if text.isascii() and text.isdigit():
        wait = timedelta(seconds=min(float(text), LONGEST.total_seconds()))
    else:
        try:
            date = parsedate_to_datetime(text)
        except (ValueError, OverflowError):
            return None
        wait = min(date.replace(tzinfo=date.tzinfo or UTC) - now, LONGEST)
    return now + wait if wait > timedelta(0) else None


def applies(now: backoff.Time) -> ColumnElement[bool]:
    """A condition on `Webhook`: its `Retry-After` has not passed yet."""
    key = literal(_PREFIX) + cast(Webhook.id, Text)
    return exists().where(RateLimit.key == key, RateLimit.expires_at > now)


async def until(db: Db, webhook_id: int, now: datetime) -> datetime | None:
    end = select(RateLimit.expires_at).where(RateLimit.key == f"{_PREFIX}{webhook_id}")
    return await db.scalar(end.where(RateLimit.expires_at > now))


async def store(db: Db, webhook_id: int, end: datetime) -> None:
    row = db.upsert(RateLimit).values(key=f"{_PREFIX}{webhook_id}", attempts=0, expires_at=end)
    await db.execute(row.on_conflict_do_update(index_elements=["key"], set_={"expires_at": end}))


async def clear(db: Db, webhook_id: int) -> None:
    await db.execute(delete(RateLimit).where(RateLimit.key == f"{_PREFIX}{webhook_id}"))
