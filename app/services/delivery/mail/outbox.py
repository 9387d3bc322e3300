"""The mail outbox: queueing in the transaction that causes a message, listing and retrying."""

from collections.abc import Sequence
from datetime import datetime

from sqlalchemy import JSON, ColumnElement, insert, literal, select

from app.database.transaction import Db
from app.errors import NotFound
from app.models import Mail, Site, User
from app.models.base import UtcDateTime
from app.schemas.common import Page
from app.schemas.mail import MailQuery, MailRetried, MailView
from app.services.base import admin_rights, audit, pagination
from app.services.base.audit import Actor
from app.services.base.runtime import Runtime
from app.services.delivery import backoff
from app.terms import AdminMailKind, Json, MailKind
from app.text import describe_moment

LISTING_PEOPLE = ("access_ending", "users_dormant", "emergency_access_used")
_MOST_LISTED = 50
_UNDELIVERED = backoff.is_undelivered(Mail)


async def queue(
    db: Db, kind: MailKind, who: ColumnElement[bool], now: datetime, details: Json | None = None
) -> None:
    """Queue a message for each user who matches `who`, in a single statement."""
    at = literal(now, UtcDateTime)
    columns = ["user_id", "recipient", "kind", "status", "created_at", "due_at", "attempts"]
    rows = select(User.id, User.email, literal(kind), literal("queued"), at, at, literal(0))
    if details:
        columns, rows = [*columns, "details"], rows.add_columns(literal(details, JSON))
    await db.execute(insert(Mail).from_select(columns, rows.where(who)))


def listing(people: Sequence[tuple[int, str, datetime]], path: str) -> Json:
    """The details of a mail to admins about people, each given by ID, login and a time."""
    listed = [
        {"id": user_id, "login_id": login_id, "at": describe_moment(at)}
        for user_id, login_id, at in people[:_MOST_LISTED]
    ]
    return {"people": listed, "count": len(people), "path": path}


async def mail_admins(db: Db, site: Site, kind: AdminMailKind, details: Json, now: datetime) -> int:
    """Queue `mail/<kind>.txt` for each active user of an admin group, and return how many."""
    is_admin = admin_rights.is_admin(site) & (User.status == "active")
    admins = (await db.execute(select(User.id, User.email).where(is_admin))).all()
    if admins:
        same = insert(Mail).values(
            kind=kind, details=details, status="queued", created_at=now, due_at=now, attempts=0
        )
        await db.execute(same, [{"user_id": key, "recipient": email} for key, email in admins])
    return len(admins)


async def backlog(db: Db) -> dict[str, int]:
    return await backoff.backlog(db, Mail)


async def troubled(rt: Runtime) -> tuple[dict[str, int], list[MailView]]:
    """The backlog's counts, and the latest undelivered messages that have an error."""
    latest = select(Mail).where(_UNDELIVERED, Mail.last_error.is_not(None)).order_by(Mail.id.desc())
    async with rt.database.read() as db:
        rows = await db.scalars(latest.limit(10))
        return await backlog(db), [MailView.model_validate(mail) for mail in rows]


async def list_mail(rt: Runtime, query: MailQuery) -> Page[MailView]:
    rows = select(Mail).where(Mail.status == query.status) if query.status else select(Mail)
    async with rt.database.read() as db:
        return await pagination.newest_first(db, rows, Mail.id, query, MailView.model_validate)


async def retry(rt: Runtime, mail_id: int, actor: Actor) -> MailView:
    async with rt.database.write() as db:
        if not await backoff.retry(db, Mail, rt.clock(), Mail.id == mail_id):
            raise NotFound("There is no such undelivered message.")
        mail = await db.get_one(Mail, mail_id)
        summary = f"Queued the {mail.kind} mail to {mail.recipient} again"
        audit.record_change(rt, db, actor, "mail_retried", summary)
        return MailView.model_validate(mail)


async def retry_all(rt: Runtime, actor: Actor) -> MailRetried:
    async with rt.database.write() as db:
        if count := await backoff.retry(db, Mail, rt.clock()):
            summary = f"Queued all undelivered mail again ({count})"
            audit.record_change(rt, db, actor, "mail_retried", summary)
    return MailRetried(retried=count)
