"""The site's list of permission groups."""

from collections.abc import Callable

from sqlalchemy import func, select

from app.errors import GroupInUse
from app.models import Site, User
from app.schemas import access
from app.schemas.common import Difference
from app.schemas.users import GroupsSaved, PermissionGroups
from app.services.base import audit
from app.services.base.audit import Actor
from app.services.base.runtime import Runtime
from app.services.base.site import load_site, lock_site
from app.services.people import application_listings, group_listings, membership
from app.services.people.access import access_rules, history
from app.services.people.access.access_changes import Tally
from app.services.people.access.regrouping import Regrouping
from app.services.people.access.statements import Statement
from app.services.people.stored import StoredUser


def _view(site: Site) -> PermissionGroups:
    return PermissionGroups.model_validate({"groups": site.groups, "default": site.default_group})


async def get_groups(rt: Runtime) -> PermissionGroups:
    async with rt.database.read() as db:
        return _view(await load_site(db))


async def count_members(rt: Runtime) -> dict[str, int]:
    counts = select(User.permission_group, func.count()).group_by(User.permission_group)
    async with rt.database.read() as db:
        return dict((await db.execute(counts)).all())


async def replace_groups(
    rt: Runtime, wanted: PermissionGroups, actor: Actor, *, dry_run: bool = False
) -> GroupsSaved:
    return await edit_groups(rt, lambda _: wanted, actor, dry_run=dry_run)


async def edit_groups(
    rt: Runtime,
    edit: Callable[[PermissionGroups], PermissionGroups],
    actor: Actor,
    *,
    dry_run: bool = False,
) -> GroupsSaved:
    """Apply `edit` to the current groups under a lock, so that no concurrent edit is lost."""
    async with rt.database.write() as db:
        db.rolls_back = dry_run
        site, connections = await lock_site(db), await group_listings.lock_all(db)
        before, wanted = _view(site), edit(_view(site))
        saved = GroupsSaved(groups=wanted.groups, default=wanted.default)
        if wanted == before:
            return saved
        removed = set(site.group_names) - {group.name for group in wanted.groups}
        members = select(User.permission_group).where(User.permission_group.in_(removed))
        if in_use := (await db.scalars(members.distinct())).all():
            raise GroupInUse(f"Move the users out of {', '.join(sorted(in_use))} first.")
        group_listings.check_unlisted(connections, removed)
        await application_listings.forget_groups(db, site, removed)
        promoted = [g.name for g in wanted.groups if g.admin and not site.is_admin_group(g.name)]

        as_it_was = Site.from_row(site.as_row())
        site.groups = [group.model_dump() for group in wanted.groups]
        site.default_group = wanted.default
        in_force = await access_rules.load_all(rt, db, site)

        def restate(user: StoredUser) -> Statement:
            """A vendor's user must not become an admin because their group is promoted."""
            policy, group = in_force[user.connection].policy, user.permission_group
            is_lost = group in promoted and membership.is_ungranted_admin_group(policy, group)
            return {"group_source": "default"} if is_lost else {}

        regrouping = Regrouping(in_force, Tally(as_it_was, site), restate)
        saved.access_changes = await regrouping.apply(rt, db, actor, "as the groups changed")
        if flipped := set(site.admin_groups) ^ set(as_it_was.admin_groups):
            await history.follow_admin_rights(db, site, sorted(flipped))
        saved.warnings = group_listings.promotion_warnings(connections, promoted)
        saved.warnings += access.describe(saved.access_changes)
        change = Difference(field="permission_groups", before=before, after=wanted)
        summary = "Changed the permission groups"
        audit.record_change(rt, db, actor, "groups_changed", summary, changes=[change])
    return saved
