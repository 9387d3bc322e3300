"""Emptying the outbox. Each message is leased to one replica while it is being sent."""

from contextlib import AsyncExitStack, suppress
from datetime import datetime
from email.message import EmailMessage

from sqlalchemy import Select, select, update

from app.logs import log
from app.models import Mail, User
from app.services.base.runtime import Runtime
from app.services.base.site import lock_site
from app.services.delivery import backoff
from app.services.delivery.mail import rendering, transport
from app.services.delivery.mail.failures import Deferred, Undeliverable

LEASE = backoff.lease_for(transport.SEND_SECONDS)
SCHEDULE = backoff.Schedule(longest_wait_seconds=600, max_attempts=300)  # About two days.
_PER_CONNECTION = 100


class _ConnectionSuspect(Exception):
    """The SMTP connection may be broken, so the next message needs a new one."""


def _due(now: datetime) -> Select[Mail]:
    return select(Mail).where(backoff.is_due(Mail, now)).order_by(Mail.due_at, Mail.id)


async def send_due(rt: Runtime) -> bool:
    """Work through one batch, and return whether there may be more."""
    async with rt.database.read() as db:
        if await db.scalar(_due(rt.clock()).limit(1)) is None:
            return False
    async with AsyncExitStack() as stack:
        try:
            send = await stack.enter_async_context(transport.connect(rt.settings))
        except Exception as error:
            # Catch everything, or the queue would stall with no error recorded.
            log.warning("mail server unavailable", cause=backoff.describe(error))
            await _postpone_all(rt, error)
            return False
        # If the connection is lost during a message, only that message is charged an attempt.
        with suppress(_ConnectionSuspect):
            for _ in range(_PER_CONNECTION):
                if not await _send_next(rt, send):
                    return False
    return True


async def retry_now(rt: Runtime) -> None:
    """Make all queued mail due at start-up, since the mail settings may have been corrected."""
    now = rt.clock()
    async with rt.database.write() as db:
        waiting = update(Mail).where(Mail.status == "queued", Mail.due_at > now)
        await db.execute(waiting.values(due_at=now))


async def _send_next(rt: Runtime, send: transport.Send) -> bool:
    now = rt.clock()
    message: EmailMessage | None = None
    async with rt.database.write() as db:
        # Lock the site and the user too, so that issuing a password link cannot race with a switch
        # to SSO or a change of email.
        site = await lock_site(db, shared=True)
        with_user = _due(now).join(User).add_columns(User).limit(1)
        if (row := (await db.execute(with_user.with_for_update(skip_locked=True))).first()) is None:
            return False
        mail, user = row
        try:
            message = await rendering.write(rt, db, mail, user, site)
        except Undeliverable as error:
            mail.status, mail.last_error = "failed", str(error)
            return True
        except Exception as error:  # Postpone the message, or it would block the head of the queue.
            _log_if_unexpected(error)
            later = SCHEDULE.later(mail.attempts, error, now)
            await db.execute(update(Mail).where(Mail.id == mail.id).values(later))
            return True
        if message is None:
            mail.status = "cancelled"
            return True
        mail.leased_until = now + LEASE

    try:
        await send(message)
    except Undeliverable as error:
        await _settle(rt, mail, backoff.failed(error))
    except Exception as error:
        _log_if_unexpected(error)
        await _settle(rt, mail, SCHEDULE.later(mail.attempts, error, rt.clock()))
        if not isinstance(error, Deferred):
            raise _ConnectionSuspect from error
    else:
        await _settle(rt, mail, backoff.SENT)
    return True


async def _settle(rt: Runtime, mail: Mail, outcome: backoff.Outcome) -> None:
    async with rt.database.write() as db:
        await backoff.settle(db, mail, outcome)


async def _postpone_all(rt: Runtime, error: BaseException) -> None:
    now = rt.clock()
    due = _due(now).order_by(None)
    async with rt.database.write() as db:
        counts = await db.scalars(due.with_only_columns(Mail.attempts).distinct())
        for count in counts.all():
            alike = due.with_only_columns(Mail.id).where(Mail.attempts == count)
            postpone = update(Mail).where(Mail.id.in_(alike.with_for_update(skip_locked=True)))
            await db.execute(
                postpone.values(SCHEDULE.later(count, error, now)),
                execution_options={"synchronize_session": False},
            )


def _log_if_unexpected(error: Exception) -> None:
    if not isinstance(error, (Deferred, *transport.TRANSIENT)):
        log.exception("mail could not be sent")
