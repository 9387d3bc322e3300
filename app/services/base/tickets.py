"""Short-lived secrets: exchange codes, links, steps of a sign-in and the console's cookie."""

from collections.abc import Sequence
from datetime import datetime, timedelta

from sqlalchemy import ColumnElement, Select, delete, select, update

from app import tokens
from app.database.batchable import BatchableDb
from app.database.transaction import Db
from app.models import Mail, Ticket
from app.services.base.runtime import Runtime

CODE_LIFETIME = timedelta(seconds=60)
CONSOLE_LIFETIME = timedelta(hours=8)


def issue(
    db: BatchableDb,
    kind: str,
    expires_at: datetime,
    *,
    user_id: int | None = None,
    session_id: str | None = None,
) -> str:
    token = tokens.new_token(kind)
    digest = tokens.digest(token)
    db.append(
        Ticket,
        digest=digest,
        kind=kind,
        user_id=user_id,
        session_id=session_id,
        expires_at=expires_at,
    )
    return token


def _is_good(kind: str, token: str, now: datetime) -> ColumnElement[bool]:
    return (
        (Ticket.digest == tokens.digest(token)) & (Ticket.kind == kind) & (Ticket.expires_at > now)
    )


async def peek(db: Db, kind: str, token: str, now: datetime) -> Ticket | None:
    return await db.scalar(select(Ticket).where(_is_good(kind, token, now)))


async def redeem(db: Db, kind: str, token: str, now: datetime) -> Ticket | None:
    """Use a ticket up. Of any number of callers at once, one gets it."""
    return await db.scalar(delete(Ticket).where(_is_good(kind, token, now)).returning(Ticket))


async def void_links(db: Db, user_ids: Sequence[int] | Select[int]) -> None:
    """Withdraw these users' links and half-done sign-ins, and resets that are not yet mailed."""
    links = delete(Ticket).where(Ticket.user_id.in_(user_ids))
    unsent = update(Mail).where(Mail.kind == "password_reset", Mail.status == "queued")
    unsent = unsent.where(Mail.user_id.in_(user_ids))
    for statement in (links, unsent.values(status="cancelled")):
        await db.execute(statement, execution_options={"synchronize_session": False})


def _console_secret(rt: Runtime, cookie: str) -> str:
    """Bound to the admin token, so that changing the token signs these browsers out."""
    return f"{cookie}:{rt.vault.admin_token}"


def issue_console_cookie(rt: Runtime, db: Db) -> str:
    cookie = tokens.new_token("console")
    digest = tokens.digest(_console_secret(rt, cookie))
    db.add(Ticket(digest=digest, kind="console", expires_at=rt.clock() + CONSOLE_LIFETIME))
    return cookie


async def is_console_cookie(rt: Runtime, cookie: str) -> bool:
    async with rt.database.read() as db:
        return await peek(db, "console", _console_secret(rt, cookie), rt.clock()) is not None


async def end_console_cookie(rt: Runtime, cookie: str) -> None:
    async with rt.database.write() as db:
        await redeem(db, "console", _console_secret(rt, cookie), rt.clock())
