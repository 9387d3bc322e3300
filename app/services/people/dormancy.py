"""Disabling people who have not signed in for `dormant_days`, after a warning to the admins."""

from datetime import datetime, timedelta

from sqlalchemy import ColumnElement, exists, func, select, update

from app.database.transaction import Db
from app.models import Session, Site, User
from app.services.base import admin_rights, audit
from app.services.base.runtime import Runtime
from app.services.base.site import load_site, lock_site
from app.services.delivery.mail import outbox
from app.services.people import activity, changes
from app.services.people.access import statements
from app.text import count_people

_NOTICE = timedelta(days=7)
_BETWEEN_WARNINGS = timedelta(days=1)
_AT_ONCE = 50
IS_WARNED = (
    User.access_reason.is_(None)
    & User.dormancy_warned_at.is_not(None)
    & activity.is_unseen_since(User.dormancy_warned_at)
)


def is_dormant(days: float, now: datetime) -> ColumnElement[bool]:
    is_signed_in = exists().where(Session.user_id == User.id, Session.expires_at > now)
    is_unseen = activity.is_unseen_since(now - timedelta(days))
    return User.access_reason.is_(None) & is_unseen & ~is_signed_in


def _notice(days: int) -> timedelta:
    return min(_NOTICE, timedelta(days) / 2)


async def check(rt: Runtime) -> None:
    async with rt.database.read() as db:
        if (await load_site(db)).dormant_days is None:
            return
    async with rt.database.write() as db:
        await _warn(rt, db, await lock_site(db, shared=True))
    while True:
        async with rt.database.write() as db:
            # Not shared, so that no other change takes the remaining admin meanwhile.
            if not await _disable_some(rt, db, await lock_site(db)):
                return


async def _warn(rt: Runtime, db: Db, site: Site) -> None:
    now, last = rt.clock(), await db.scalar(select(func.max(User.dormancy_warned_at)))
    if not site.dormant_days or (last and now - last < _BETWEEN_WARNINGS):
        return
    notice = _notice(site.dormant_days)
    is_due = is_dormant(site.dormant_days - notice / timedelta(1), now) & ~IS_WARNED
    warned = update(User).where(is_due).values(dormancy_warned_at=now)
    found = await db.execute(
        warned.returning(User.id, User.login_id), execution_options={"synchronize_session": False}
    )
    if people := [(user_id, login_id, now + notice) for user_id, login_id in sorted(found)]:
        details = outbox.listing(people, "/users?allowed=yes&sort=last_sign_in_at")
        count = await outbox.mail_admins(db, site, "users_dormant", details, now)
        summary = (
            f"Dormant, and to be disabled: {count_people(len(people))}. "
            f"Queued mail to the admins ({count})"
        )
        audit.record_change(rt, db, audit.SYSTEM, "admins_alerted", summary)


async def _disable_some(rt: Runtime, db: Db, site: Site) -> bool:
    if not site.dormant_days:
        return False
    now = rt.clock()
    is_due = is_dormant(site.dormant_days, now) & IS_WARNED
    is_due &= User.dormancy_warned_at <= now - _notice(site.dormant_days)
    spared = await _last_admin(db, site, is_due)
    due = select(User).where(is_due, User.id.is_distinct_from(spared))
    users = (await db.scalars(due.limit(_AT_ONCE).with_for_update(key_share=True))).all()
    for user in users:
        await changes.change(rt, db, user, statements.DISABLED, audit.SYSTEM)
        summary = f"Disabled {user.login_id}, who had not signed in for {site.dormant_days} days"
        audit.record_change(rt, db, audit.SYSTEM, "user_dormant", summary, user=user)
    return bool(users)


async def _last_admin(db: Db, site: Site, is_due: ColumnElement[bool]) -> int | None:
    """The one seen last is spared, unless another remains who is neither invited nor leaving."""
    admins = select(User.id).where(admin_rights.is_admin(site)).limit(1)
    stays = User.access_ends_at.is_(None) | (User.access_ends_at > db.clock() + _NOTICE)
    is_active = (User.status == "active") & stays
    if await db.scalar(admins.where(is_active, ~is_due)):
        return None
    last_seen = func.coalesce(User.last_sign_in_at, User.created_at)
    return await db.scalar(admins.order_by(is_active.desc(), last_seen.desc(), User.id))
