"""The studio's policy: second factors, passwords and limits in time."""

from sqlalchemy import func, select, update

from app.database.transaction import Db
from app.models import Site, User
from app.schemas.common import Difference
from app.schemas.policy import PolicyPatch, PolicySaved, PolicyView
from app.services.base import admin_rights, audit
from app.services.base.audit import Actor
from app.services.base.runtime import Runtime
from app.services.base.site import load_site, lock_site, sso_is_on
from app.services.people import dormancy
from app.services.people.factors.stored_factors import IS_ENROLLED
from app.services.sessions import lifetimes
from app.terms import DEFAULT_CONNECTION
from app.text import count_people


async def show(rt: Runtime) -> PolicyView:
    async with rt.database.read() as db:
        return PolicyView.model_validate(await load_site(db))


async def change(
    rt: Runtime, patch: PolicyPatch, actor: Actor, *, dry_run: bool = False
) -> PolicySaved:
    async with rt.database.write() as db:
        db.rolls_back = dry_run
        site = await lock_site(db)
        differences = [
            Difference(field=name, before=getattr(site, name), after=value)
            for name, value in patch.model_dump(exclude_unset=True).items()
            if getattr(site, name) != value
        ]
        for each in differences:
            setattr(site, each.field, each.after)
        changed = [each.field for each in differences]
        if "max_session_seconds" in changed and site.max_session_seconds:
            await lifetimes.apply_cap(db, site.max_session_seconds)
        if "idle_seconds" in changed:
            await lifetimes.apply_idle_limit(db, site.idle_seconds)
        if "dormant_days" in changed:  # The admins were told of other dates.
            warned = update(User).where(User.dormancy_warned_at.is_not(None))
            await db.execute(warned.values(dormancy_warned_at=None))
        if differences:
            summary = f"Changed {', '.join(changed)} of the policy"
            audit.record_change(rt, db, actor, "policy_changed", summary, changes=differences)
        saved = PolicySaved.model_validate(site)
        saved.warnings = await _warnings(rt, db, site, changed)
    return saved


async def _warnings(rt: Runtime, db: Db, site: Site, changed: list[str]) -> list[str]:
    warnings = []
    if "second_factor" in changed and site.second_factor != "optional":
        warnings += await _of_second_factor(rt, db, site)
    if "idle_seconds" in changed and site.idle_seconds:
        warnings.append(
            "The site's pages must include /saml/renew.js, or call POST "
            "/sessions/current/activity. Otherwise people are signed out while they work."
        )
    if "dormant_days" in changed and site.dormant_days:
        due = select(func.count(User.id)).where(dormancy.is_dormant(site.dormant_days, rt.clock()))
        if count := await db.scalar(due):
            warnings.append(
                f"No sign-in in that time is on record for {count_people(count)}. The admins are "
                "warned first, and then they are disabled."
            )
    return warnings


async def _of_second_factor(rt: Runtime, db: Db, site: Site) -> list[str]:
    if sso_is_on(site, rt.settings):
        return [
            "SSO is on, so this applies only if you go back to passwords. To hold the IdP to its "
            "own second factor, set security.authn_contexts."
        ]
    is_for_all = site.second_factor == "required"
    who = User.access_reason.is_(None) if is_for_all else admin_rights.is_admin(site)
    lacking = select(func.count(User.id)).where(User.connection == DEFAULT_CONNECTION, ~IS_ENROLLED)
    if not (count := await db.scalar(lacking.where(who))):
        return []
    return [
        f"This leads {count_people(count)} to set up a second factor at their next sign-in in a "
        "browser. Until then, their tools cannot sign in by password."
    ]
