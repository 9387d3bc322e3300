"""SCIM calls that came with a good token and were answered with an error.

Each is an event. It also stays on the token's row until the same call succeeds, since a directory
goes on succeeding for everyone else while one leaver's deactivation fails.
"""

from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import partial

from sqlalchemy import select

from app import tokens
from app.errors import DatabaseUnavailable
from app.models import ApiToken, User
from app.services.base import audit
from app.services.base.runtime import Runtime
from app.services.people.credentials import api_tokens, bounded_events
from app.services.people.credentials.bounded_events import Limit
from app.text import clip

PER_TOKEN = 100
REMEMBERED = timedelta(days=3)
"""How long a refusal counts if the call is not made again. It outlasts a weekend."""
_MAX_REMEMBERED = 50
_PRECISION = timedelta(minutes=1)


@dataclass(frozen=True, slots=True)
class Call:
    token: ApiToken
    address: str | None
    method: str
    path: str
    user_id: int | None
    """The user whom the path names."""

    @property
    def key(self) -> str:
        """The same for any write to one resource, since a PUT may mend what a PATCH could not."""
        is_read = self.method in ("GET", "HEAD")
        return tokens.digest(str(is_read), self.path.lower().rstrip("/"))[:16]


def unresolved(token: ApiToken, now: datetime) -> dict[str, datetime]:
    """The refused calls that have not succeeded since, each with the time of its last refusal."""
    stored = {key: datetime.fromisoformat(at) for key, at in (token.refused_calls or {}).items()}
    return {key: at for key, at in stored.items() if now - at < REMEMBERED}


async def record(rt: Runtime, call: Call, status: int, code: str, detail: str) -> None:
    token, now = call.token, rt.clock()
    with suppress(DatabaseUnavailable):  # The caller gets its own error all the same.
        last = unresolved(token, now).get(call.key)
        if last is None or now - last >= _PRECISION:
            await _remember(rt, call, now)
        event = partial(
            audit.record,
            rt,
            code=code,
            user=await _user_of(rt, call),
            actor=api_tokens.label(token),
            address=call.address,
            connection=token.connection,
        )
        limit = Limit(("scim_refused", str(token.id)), PER_TOKEN, "this token")
        summary = f"Refused {call.method} {clip(call.path, 100)} with {status}: {detail}"
        await bounded_events.record(
            rt, [limit], summary.rstrip("."), lambda db, text: event(db, "scim_refused", text)
        )


async def note_success(rt: Runtime, call: Call) -> None:
    """Costs no query unless this very call was refused before."""
    if call.key in unresolved(call.token, rt.clock()):
        with suppress(DatabaseUnavailable):
            await _remember(rt, call, None)


async def _remember(rt: Runtime, call: Call, refused_at: datetime | None) -> None:
    async with rt.database.write() as db:
        if token := await db.get(ApiToken, call.token.id, with_for_update=True):
            calls = unresolved(token, rt.clock())
            calls.pop(call.key, None)
            if refused_at:
                calls[call.key] = refused_at
            newest = list(calls.items())[-_MAX_REMEMBERED:]
            token.refused_calls = {key: at.isoformat() for key, at in newest} or None


async def _user_of(rt: Runtime, call: Call) -> User | None:
    if call.user_id is None:
        return None
    theirs = select(User).where(User.id == call.user_id, User.connection == call.token.connection)
    async with rt.database.read() as db:
        return await db.scalar(theirs)
