"""Auditing refused tokens. Anyone can send one, so these events are rate-limited."""

from contextlib import suppress
from functools import partial

from app.errors import DatabaseUnavailable, Unauthenticated
from app.services.base import audit
from app.services.base.runtime import Runtime
from app.services.people.credentials import bounded_events
from app.services.people.credentials.bounded_events import Limit

PER_ADDRESS = 10
IN_ALL = 100
PER_TOKEN = 10


async def record_unknown(rt: Runtime, summary: str, address: str | None, *, at_scim: bool) -> None:
    # SCIM has its own limits, or a directory that retries a revoked token would hide other guesses.
    key = ("wrong tokens", "scim" if at_scim else "")
    limits = (
        Limit(key, IN_ALL, "any address"),
        Limit((*key, address or ""), PER_ADDRESS, "this address"),
    )
    event = partial(audit.record, rt, code=Unauthenticated.code, address=address, verified=False)
    with suppress(DatabaseUnavailable):  # The token is refused all the same.
        await bounded_events.record(
            rt, limits, summary, lambda db, text: event(db, "token_refused", text)
        )


async def record_known(
    rt: Runtime, summary: str, actor: audit.Actor, code: str, connection: str | None
) -> None:
    """A known token has a rate limit of its own, which strangers cannot use up."""
    limit = Limit(("refused token", actor.name), PER_TOKEN, "this token")
    event = partial(
        audit.record, rt, code=code, actor=actor.name, address=actor.address, connection=connection
    )
    with suppress(DatabaseUnavailable):
        await bounded_events.record(
            rt, [limit], summary, lambda db, text: event(db, "token_refused", text)
        )
