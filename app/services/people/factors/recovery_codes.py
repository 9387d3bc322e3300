"""One-time codes that stand in for a lost factor, beside the password."""

import re
import secrets
import unicodedata
from collections.abc import Sequence

from sqlalchemy import delete

from app import tokens
from app.database.transaction import Db
from app.models import Factor

_COUNT = 10
_ALPHABET = "abcdefghjkmnpqrstuvwxyz23456789"  # With no letter that looks like a digit.


def _digest(code: str) -> str:
    """At nearly 80 bits, a code needs no slow hash."""
    return tokens.digest(re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", code).lower()))


async def renew(db: Db, user_id: int) -> list[str]:
    await db.execute(delete(Factor).filter_by(user_id=user_id, kind="recovery_code"))
    codes = [
        "-".join("".join(secrets.choice(_ALPHABET) for _ in range(4)) for _ in range(4))
        for _ in range(_COUNT)
    ]
    db.add_all(
        Factor(user_id=user_id, kind="recovery_code", created_at=db.clock(), value=_digest(code))
        for code in codes
    )
    return codes


async def use(db: Db, factors: Sequence[Factor], code: str) -> bool:
    for factor in factors:
        if factor.kind == "recovery_code" and tokens.same(_digest(code), factor.value):
            await db.delete(factor)
            return True
    return False
