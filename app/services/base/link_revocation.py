"""Revoking set-up links, on request or because their creator is no longer an admin."""

from sqlalchemy import ColumnElement, delete, exists, update

from app.database.transaction import Db
from app.models import ConfigTest, SetupLink, User
from app.services.base import admin_rights, audit
from app.services.base.audit import Actor
from app.services.base.runtime import Runtime
from app.services.base.site import load_site


async def revoke(
    rt: Runtime, db: Db, which: ColumnElement[bool], actor: Actor, reason: str = ""
) -> int:
    """Delete the links and void their passed tests, as their holders are no longer trusted."""
    gone = delete(SetupLink).where(which).returning(SetupLink.id, SetupLink.connection)
    links = (await db.execute(gone, execution_options={"synchronize_session": False})).all()
    for link_id, slug in links:
        passed = update(ConfigTest).where(
            ConfigTest.setup_link == link_id, ConfigTest.status == "passed"
        )
        await db.execute(passed.values(status="expired"))
        summary = f"Revoked the set-up link {link_id}{reason}"
        audit.record_change(rt, db, actor, "setup_link_revoked", summary, connection=slug)
    return len(links)


async def revoke_those_of_former_admins(rt: Runtime, db: Db) -> None:
    await db.flush()
    maker, is_admin = SetupLink.created_by_user_id, admin_rights.is_admin(await load_site(db))
    is_orphaned = maker.is_not(None) & ~exists().where(User.id == maker, is_admin)
    await revoke(rt, db, is_orphaned, audit.SYSTEM, ", whose maker is no longer an admin")
