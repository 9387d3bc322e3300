"""What follows an end date. The refusal itself needs none of this: it goes by the clock."""

from sqlalchemy import ColumnElement, select, update

from app.models import User
from app.services.base import audit
from app.services.base.connection_policy import load_policy
from app.services.base.runtime import Runtime
from app.services.base.site import lock_site
from app.services.delivery.backoff import Time
from app.services.delivery.mail import outbox
from app.services.people import stored
from app.services.people.access import access_rules, effects
from app.services.people.access.review import SOON
from app.services.people.batch_writes import ONE_AT_A_TIME
from app.services.people.changes import Batch
from app.text import count_people


def ends_by(moment: Time) -> ColumnElement[bool]:
    return User.access_reason.is_(None) & (User.access_ends_at <= moment)


async def expire_due(rt: Runtime) -> bool:
    """Store the decision, with its event and webhook. Returns whether there may be more."""
    async with rt.database.write() as db:
        await lock_site(db, shared=True)
        await db.lock(ONE_AT_A_TIME)  # Before the users, as an import takes them.
        users = await stored.read(db, ends_by(rt.clock()), lock=True)
        rules = {
            slug: await access_rules.load(rt, db, await load_policy(db, slug))
            for slug in {user.connection for user in users}
        }
        batch = Batch(rt, audit.SYSTEM, "as their end date passed")
        for user in users:
            batch.change(effects.of_change(user, user.directory_groups, {}, rules[user.connection]))
        await batch.store(db)
    return len(users) == stored.AT_ONCE


async def warn_admins(rt: Runtime) -> None:
    """Once for each person's end, in one mail for all that have come within the week."""
    now = rt.clock()
    is_news = ends_by(now + SOON) & User.warned_of_end.is_distinct_from(User.access_ends_at)
    async with rt.database.read() as db:
        if await db.scalar(select(User.id).where(is_news).limit(1)) is None:
            return
    async with rt.database.write() as db:
        site = await lock_site(db, shared=True)
        await db.lock(ONE_AT_A_TIME)
        warned = update(User).where(is_news).values(warned_of_end=User.access_ends_at)
        found = await db.execute(
            warned.returning(User.id, User.login_id, User.access_ends_at),
            execution_options={"synchronize_session": False},
        )
        people = sorted(((key, login, end) for key, login, end in found if end), key=lambda p: p[2])
        details = outbox.listing(people, "/access")
        if people and (count := await outbox.mail_admins(db, site, "access_ending", details, now)):
            summary = (
                f"Access ends within a week for {count_people(len(people))}. "
                f"Queued mail to the admins ({count})"
            )
            audit.record_change(rt, db, audit.SYSTEM, "admins_alerted", summary)
        else:  # It stays due, so it is mailed once there is an admin.
            db.rolls_back = True
