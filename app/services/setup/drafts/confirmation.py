"""Edits by a set-up link's holder go live only after an admin has confirmed them."""

from sqlalchemy import select, update

from app.database.transaction import Db
from app.models import Revision
from app.services.config.configuration import Config
from app.services.setup.links import link_limits

WARNING = (
    "The holder of a set-up link has edited these settings. Check the certificate, the addresses "
    "and the attribute mapping before you activate them: whoever has that key can sign in."
)


async def is_unconfirmed(db: Db, revision: int) -> bool:
    """Each revision inherits this from the one that it was made from."""
    return bool(await db.scalar(select(Revision.is_unconfirmed).where(Revision.id == revision)))


async def is_needed(db: Db, draft: Config, live: Config | None) -> bool:
    if live and not any(link_limits.is_theirs(each.field) for each in draft.differences(live)):
        return False
    return await is_unconfirmed(db, draft.revision)


async def confirm(db: Db, revision: int) -> None:
    await db.execute(update(Revision).where(Revision.id == revision).values(is_unconfirmed=False))
