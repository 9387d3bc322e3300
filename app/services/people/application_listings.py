"""The groups and connections that applications list. The caller holds the site's lock."""

from collections.abc import Collection, Sequence

from sqlalchemy import select

from app.database.transaction import Db
from app.models import Application, Site


async def every(db: Db, site: Site) -> Sequence[Application]:
    if not site.has_applications:
        return ()
    return (await db.scalars(select(Application).order_by(Application.name))).all()


async def rename_group(db: Db, site: Site, old: str, new: str) -> None:
    for each in await every(db, site):
        each.groups = each.groups and [new if name == old else name for name in each.groups]


async def forget_groups(db: Db, site: Site, removed: Collection[str]) -> None:
    """Or a later group of the same name would be let in. An empty list admits no one."""
    for each in await every(db, site):
        each.groups = each.groups and [name for name in each.groups if name not in removed]


async def forget_connection(db: Db, site: Site, slug: str) -> None:
    for each in await every(db, site):
        each.connections = [name for name in each.connections if name != slug]
