"""Rate limits on guesses and on reset mail, kept in the database for all replicas."""

import ipaddress
import math
from datetime import datetime, timedelta

from sqlalchemy import case, delete, select, update

from app import tokens
from app.database.transaction import Db
from app.errors import TooManyAttempts
from app.models import RateLimit
from app.models.user import match_key

WINDOW = timedelta(minutes=15)
PER_ACCOUNT_AT_ADDRESS = 10
PER_ACCOUNT = 30
PER_ADDRESS = 300  # High, since a whole studio may share one address.
RESETS_PER_EMAIL = 5
CODES = {WINDOW: 5, timedelta(days=1): 30}
"""Wrong codes that one user may be tried with, in each span."""
_FAMILIAR_FOR = timedelta(days=30)


class PasswordRateLimit:
    """Counts a guess before it is checked, so that concurrent guesses cannot exceed the limit."""

    def __init__(self, login_id: str, address: str | None) -> None:
        account, network = match_key(login_id), _network(address)
        self._pair = tokens.digest("pair", account, network)
        self._account = tokens.digest("account", account)
        self._address = tokens.digest("address", network)
        self._familiar = tokens.digest("familiar", account, network)
        self._shared_keys: list[str] = []

    async def count(self, db: Db, now: datetime) -> None:
        await _enforce(db, self._pair, PER_ACCOUNT_AT_ADDRESS, now)
        # An address from which the user has signed in before is exempt from the shared limits, so
        # other people's guesses cannot lock them out.
        is_familiar = select(RateLimit.key).where(
            RateLimit.key == self._familiar, RateLimit.expires_at > now
        )
        if await db.scalar(is_familiar) is None:
            await _enforce(db, self._account, PER_ACCOUNT, now)
            await _enforce(db, self._address, PER_ADDRESS, now)
            self._shared_keys = [self._account, self._address]

    async def forgive(self, db: Db, now: datetime) -> None:
        """Undo the count and remember the address, after a correct password or reset link."""
        await db.execute(delete(RateLimit).where(RateLimit.key == self._pair))
        for key in self._shared_keys:
            counted = update(RateLimit).where(RateLimit.key == key)
            await db.execute(counted.values(attempts=RateLimit.attempts - 1))
        until = now + _FAMILIAR_FOR
        remember = db.upsert(RateLimit).values(key=self._familiar, attempts=0, expires_at=until)
        await db.execute(
            remember.on_conflict_do_update(index_elements=["key"], set_={"expires_at": until})
        )


def _code_keys(user_id: int) -> dict[str, timedelta]:
    return {tokens.digest("codes", str(user_id), str(span)): span for span in CODES}


async def count_code(db: Db, user_id: int, now: datetime) -> None:
    """Only someone with the password gets this far, so a stranger cannot lock a user out."""
    for key, span in _code_keys(user_id).items():
        await _enforce(db, key, CODES[span], now, span)


async def forgive_codes(db: Db, user_id: int) -> None:
    await db.execute(delete(RateLimit).where(RateLimit.key.in_(_code_keys(user_id))))


async def may_mail_reset(db: Db, email: str, address: str | None, now: datetime) -> bool:
    await _enforce(db, tokens.digest("resets from", _network(address)), PER_ADDRESS, now)
    attempts, _ = await add_one(db, tokens.digest("resets to", match_key(email)), now, now + WINDOW)
    return attempts <= RESETS_PER_EMAIL


async def _enforce(db: Db, key: str, limit: int, now: datetime, span: timedelta = WINDOW) -> None:
    """Raising rolls the counts back, so attempts during a lockout do not prolong it."""
    attempts, expires_at = await add_one(db, key, now, now + span)
    if attempts > limit:
        raise TooManyAttempts(math.ceil((expires_at - now).total_seconds()))


async def add_one(db: Db, key: str, now: datetime, until: datetime) -> tuple[int, datetime]:
    """Increment a counter, and return its count and expiry. A new or expired one lasts `until`."""
    first = db.upsert(RateLimit).values(key=key, attempts=1, expires_at=until)
    is_over = RateLimit.expires_at <= now
    counted = first.on_conflict_do_update(
        index_elements=["key"],
        set_={
            "attempts": case((is_over, 1), else_=RateLimit.attempts + 1),
            "expires_at": case((is_over, first.excluded.expires_at), else_=RateLimit.expires_at),
        },
    )
    attempts, expires_at = (
        await db.execute(counted.returning(RateLimit.attempts, RateLimit.expires_at))
    ).one()
    return attempts, expires_at


def _network(address: str | None) -> str:
    """The address to rate-limit. For IPv6 it is the /64, since one customer has all of that."""
    try:
        ip = ipaddress.IPv6Address(address)
    except ValueError:
        return address or ""
    return str(ip.ipv4_mapped or ipaddress.IPv6Network((int(ip), 64), strict=False))
