"""Recording wrong admin tokens. Anyone can send one, so only so many an hour are kept."""

from contextlib import suppress
from datetime import timedelta

from sqlalchemy import select

from app import tokens
from app.errors import DatabaseUnavailable, Unauthenticated
from app.models import Throttle
from app.services.base import events
from app.services.base.runtime import Runtime
from app.services.people.access import throttle

PER_ADDRESS = 10
IN_ALL = 100


async def record(rt: Runtime, summary: str, address: str | None) -> None:
    with suppress(DatabaseUnavailable):  # The token is refused all the same.
        await _record(rt, summary, address)


async def _record(rt: Runtime, summary: str, address: str | None) -> None:
    now = rt.clock()
    until = now.replace(minute=0, second=0, microsecond=0) + timedelta(hours=1)
    everyone = tokens.digest("wrong tokens", until.isoformat())
    here = tokens.digest(everyone, address or "")
    # Read first, so that a flood takes no turns from sign-ins at writing.
    async with rt.database.read() as db:
        counted = select(Throttle.key, Throttle.attempts).where(Throttle.key.in_((everyone, here)))
        counts = dict((await db.execute(counted)).all())
    if counts.get(everyone, 0) >= IN_ALL or counts.get(here, 0) >= PER_ADDRESS:
        return
    async with rt.database.write() as db:
        in_all, _ = await throttle.add_one(db, everyone, now, until)
        from_here, _ = await throttle.add_one(db, here, now, until)
        if in_all > IN_ALL or from_here > PER_ADDRESS:
            db.is_dry_run = True  # Others got in since the read.
            return
        if in_all == IN_ALL or from_here == PER_ADDRESS:
            whose = "any address" if in_all == IN_ALL else "this address"
            summary += f". No more from {whose} are recorded until {until:%H:%M} UTC"
        code = Unauthenticated.code
        events.record(rt, db, "token_refused", summary, code=code, address=address, verified=False)
