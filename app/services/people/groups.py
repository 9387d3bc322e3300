"""Permission groups: the site's list, and which of them a sign-in gives."""

from collections.abc import Callable

from sqlalchemy import func, select

from app.errors import GroupInUse
from app.models import Site, User
from app.saml.checks import Findings
from app.schemas.common import Difference
from app.schemas.options import Options
from app.schemas.users import GroupsSaved, PermissionGroups
from app.services.base import events
from app.services.base.connections import Remit
from app.services.base.events import Actor
from app.services.base.runtime import Runtime
from app.services.base.site import load_site, lock_site
from app.services.people import group_listings
from app.text import clip


def choose_group(
    sent: list[str], current: str | None, remit: Remit, options: Options, findings: Findings
) -> str:
    if current and (not sent or "groups" in options.ignore_updates):
        return current
    named = {options.group_mapping.get(value, value) for value in sent}
    for name in remit.group_names:
        if name in named:
            return name
    if sent:
        findings.warn(_why_no_match(sent, remit, options))
    return remit.default_group


def _why_no_match(sent: list[str], remit: Remit, options: Options) -> str:
    known = {name.lower(): name for name in (*options.group_mapping, *remit.group_names)}
    outcome = f'so the default, "{remit.default_group}", applies'
    for value in sent:
        if value not in options.group_mapping and (near := known.get(value.lower())):
            return (
                f'The group "{value}" differs from "{near}" only in letter case, {outcome}. '
                "Correct it at the IdP, or add it to group_mapping."
            )
    fix = f"Add one to group_mapping, or send one of {', '.join(remit.group_names)}."
    for separator in ",;|":
        if any(part.strip().lower() in known for v in sent[:20] for part in v.split(separator)[1:]):
            fix = f'If that is several groups in one value, set group_separator: "{separator}".'
    return (
        f"No group sent ({clip(', '.join(sent[:20]))}) matches a permission group, {outcome}. {fix}"
    )


def _view(site: Site) -> PermissionGroups:
    return PermissionGroups.model_validate({"groups": site.groups, "default": site.default_group})


async def get_groups(rt: Runtime) -> PermissionGroups:
    async with rt.database.read() as db:
        return _view(await load_site(db))


async def count_members(rt: Runtime) -> dict[str, int]:
    counts = select(User.permission_group, func.count()).group_by(User.permission_group)
    async with rt.database.read() as db:
        return dict((await db.execute(counts)).all())


async def replace_groups(rt: Runtime, wanted: PermissionGroups, actor: Actor) -> GroupsSaved:
    return await edit_groups(rt, lambda _: wanted, actor)


async def edit_groups(
    rt: Runtime, edit: Callable[[PermissionGroups], PermissionGroups], actor: Actor
) -> GroupsSaved:
    """The edit is made to the groups as they are now, so it undoes no one else's."""
    async with rt.database.write() as db:
        site = await lock_site(db)
        before, wanted = _view(site), edit(_view(site))
        removed = set(site.group_names) - {group.name for group in wanted.groups}
        members = select(User.permission_group).where(User.permission_group.in_(removed))
        if in_use := (await db.scalars(members.distinct())).all():
            raise GroupInUse(f"Move the users out of {', '.join(sorted(in_use))} first.")
        await group_listings.check_unlisted(db, removed)
        promoted = [g.name for g in wanted.groups if g.admin and not site.is_admin_group(g.name)]
        warnings = await group_listings.promotion_warnings(db, promoted)
        if wanted != before:
            site.groups = [group.model_dump() for group in wanted.groups]
            site.default_group = wanted.default
            change = Difference(field="permission_groups", before=before, after=wanted)
            summary = "Changed the permission groups"
            events.record_change(rt, db, actor, "groups_changed", summary, changes=[change])
    return GroupsSaved(groups=wanted.groups, default=wanted.default, warnings=warnings)
