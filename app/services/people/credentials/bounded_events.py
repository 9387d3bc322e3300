"""Rate limits on audit events that a caller can cause at will, so that none can flood the log."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import timedelta

from sqlalchemy import select

from app import tokens
from app.database.transaction import Db
from app.models import RateLimit
from app.services.base.runtime import Runtime
from app.services.people.credentials import rate_limits
from app.text import clip

_MAX_SUMMARY = 420  # Leaves room to say that a limit has been reached.


@dataclass(frozen=True, slots=True)
class Limit:
    key: tuple[str, ...]
    per_hour: int
    source: str
    """As in "No more from this address are recorded"."""


async def record(
    rt: Runtime, limits: Sequence[Limit], summary: str, write: Callable[[Db, str], object]
) -> None:
    """Call `write` with the summary, unless a limit is used up. The last event says so."""
    now, summary = rt.clock(), clip(summary, _MAX_SUMMARY)
    until = now.replace(minute=0, second=0, microsecond=0) + timedelta(hours=1)
    by_key = {tokens.digest(until.isoformat(), *limit.key): limit for limit in limits}
    # Read first, so that a flood does not compete with sign-ins for write locks.
    async with rt.database.read() as db:
        counted = select(RateLimit.key, RateLimit.attempts).where(RateLimit.key.in_(by_key))
        if any(count >= by_key[key].per_hour for key, count in await db.execute(counted)):
            return
    async with rt.database.write() as db:
        reached = []
        for key, limit in by_key.items():
            count, _ = await rate_limits.add_one(db, key, now, until)
            if count > limit.per_hour:
                db.rolls_back = True  # Concurrent requests used up the limit since the read.
                return
            if count == limit.per_hour:
                reached.append(limit.source)
        if reached:
            summary += f". No more from {reached[0]} are recorded until {until:%H:%M} UTC"
        write(db, summary)
