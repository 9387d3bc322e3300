"""Switching between passwords and SSO, without locking users out or letting leavers back in."""

from datetime import datetime

from sqlalchemy import select, update

from app.database.transaction import Db
from app.errors import ConfirmationRequired, UntestedConfig
from app.models import Connection, Mail, Site, User
from app.schemas.access import AccessChange
from app.schemas.common import Difference
from app.schemas.config import ConfigView, Deactivation, SwitchPreview
from app.services.base import audit
from app.services.base.audit import Actor
from app.services.base.connection_policy import load_connection, load_policy, lock_connection
from app.services.base.runtime import Runtime
from app.services.base.site import lock_site
from app.services.delivery.mail import outbox
from app.services.delivery.webhooks import webhook_outbox
from app.services.people import changes
from app.services.people.access import access_rules, statements
from app.services.people.access.decision import AccessRules
from app.services.people.access.regrouping import Regrouping
from app.services.sessions import sessions
from app.services.setup.connections import switch_preview
from app.services.setup.connections.switch_preview import IS_AFFECTED, dormant_since, is_dormant
from app.services.setup.drafts import config_tests, config_view, confirmation, service_keys
from app.services.setup.drafts.drafts import only_revision, require_revision
from app.terms import DEFAULT_CONNECTION, method_for
from app.text import count_people

_BATCH = 50
# A queued invitation is rendered when it is sent, so will already describe SSO.
_ABOUT_TO_BE_INVITED = select(Mail.user_id).where(
    Mail.kind == "invitation", Mail.status == "queued"
)


async def preview(rt: Runtime, slug: str) -> SwitchPreview:
    async with rt.database.read() as db:
        return await switch_preview.describe(rt, db, await load_policy(db, slug))


async def to_review(rt: Runtime, slug: str, draft: int) -> list[Difference]:
    """How a draft differs from what was last live or, before anything was, from an empty one."""
    async with rt.database.read() as db:
        before = await rt.configs.load(db, (await load_connection(db, slug)).active_revision or 0)
        return (await rt.configs.load(db, draft)).differences(before)


async def activate(
    rt: Runtime, slug: str, actor: Actor, *, force: bool, revision: frozenset[int] | None
) -> ConfigView:
    now = rt.clock()
    async with rt.database.write() as db:
        site, connection = await lock_site(db), await lock_connection(db, slug)
        if connection.is_for_guests:
            return await _switch_guests_on(rt, db, site, connection, actor)
        require_revision(connection.draft_revision, revision)
        draft = await rt.configs.draft(db, connection)
        before = await rt.configs.active(db, connection)
        is_tested = await config_view.is_tested(db, draft)
        if not (is_tested or force):
            raise UntestedConfig
        config_tests.require_complete(draft)
        # Confirming needs exactly this revision. With a list, a script could confirm an unseen
        # draft.
        if revision != only_revision(draft.revision) and await confirmation.is_needed(
            db, draft, before
        ):
            raise ConfirmationRequired(draft.revision)
        await confirmation.confirm(db, draft.revision)
        # Activating the live revision again recomputes everyone's access.
        is_new = draft.revision != connection.active_revision
        was = await access_rules.load(rt, db, await load_policy(db, slug)) if is_new else None
        summary = f"Activated revision {draft.revision}"
        if not is_tested:
            summary += " by force, with no passed test"
        if slug == DEFAULT_CONNECTION and not connection.is_active:
            await sessions.end_password_access(db)
            if not draft.options.skip_activation_email:
                await outbox.queue(
                    db, "sso_on", IS_AFFECTED & User.id.not_in(_ABOUT_TO_BE_INVITED), now
                )
            site.method, site.sso_since = method_for(sso_is_on=True), now
            summary += ", switching from passwords to SSO"
        if not connection.is_active or connection.active_revision != draft.revision:
            how = {"revision": draft.revision, "was_active": connection.is_active}
            webhook_outbox.queue_about_connection(
                db, site, "connection.activated", connection, **how
            )
        connection.is_active, connection.active_revision = True, draft.revision
        service_keys.keep_keys(connection, [draft], now)
        follows_metadata = draft.options.identity_provider.metadata_url is not None
        connection.refresh_at, connection.refresh_error = now if follows_metadata else None, None
        differences = draft.differences(before) if before else []
        access_changes = await _regroup(
            rt, db, slug, actor, f"as revision {draft.revision} went live", was
        )
        audit.record_change(
            rt, db, actor, "sso_activated", summary, changes=differences, connection=slug
        )
        return await config_view.describe(rt, db, site, connection, draft, access_changes)


async def _switch_guests_on(
    rt: Runtime, db: Db, site: Site, connection: Connection, actor: Actor
) -> ConfigView:
    access_changes, slug = [], connection.slug
    if not connection.is_active:
        connection.is_active, how = True, {"revision": None, "was_active": False}
        webhook_outbox.queue_about_connection(db, site, "connection.activated", connection, **how)
        access_changes = await _regroup(
            rt, db, slug, actor, f"as {connection.name} was switched on"
        )
        summary = f"Switched {connection.name} on"
        audit.record_change(rt, db, actor, "sso_activated", summary, connection=slug)
    draft = await rt.configs.draft(db, connection)
    return await config_view.describe(rt, db, site, connection, draft, access_changes)


async def _regroup(
    rt: Runtime, db: Db, slug: str, actor: Actor, occasion: str, was: AccessRules | None = None
) -> list[AccessChange]:
    await db.flush()
    in_force = await access_rules.load(rt, db, await load_policy(db, slug))
    if was and access_rules.are_alike(was, in_force):
        return []
    return await Regrouping.of(in_force).apply(rt, db, actor, occasion)


async def deactivate(
    rt: Runtime, slug: str, actor: Actor, how: Deactivation | None = None
) -> ConfigView:
    """Switch SSO off. This needs nothing from the IdP, since it is the way out of a lockout."""
    how, now, disabled = how or Deactivation(), rt.clock(), 0
    while True:
        async with rt.database.write() as db:
            site, connection = await lock_site(db), await lock_connection(db, slug)
            access_changes = []
            if connection.is_active and slug != DEFAULT_CONNECTION:
                access_changes = await _switch_off(rt, db, site, connection, actor)
            elif connection.is_active:
                # Before the switch, so that a leaver's password never works for a moment.
                if how.disable_dormant and (count := await _disable_some(rt, db, site, actor, now)):
                    disabled += count
                    continue
                await _switch_back(rt, db, site, actor, how, disabled)
                webhook_outbox.queue_about_connection(
                    db, site, "connection.deactivated", connection
                )
            connection.is_active, connection.refresh_at = False, None
            draft = await rt.configs.draft(db, connection)
            return await config_view.describe(rt, db, site, connection, draft, access_changes)


async def _switch_off(
    rt: Runtime, db: Db, site: Site, connection: Connection, actor: Actor
) -> list[AccessChange]:
    connection.is_active, slug = False, connection.slug
    webhook_outbox.queue_about_connection(db, site, "connection.deactivated", connection)
    access_changes = await _regroup(rt, db, slug, actor, f"as {connection.name} was switched off")
    summary = f"Switched {connection.name} off, and ended its people's sessions"
    audit.record_change(rt, db, actor, "sso_deactivated", summary, connection=slug)
    return access_changes


async def _disable_some(rt: Runtime, db: Db, site: Site, actor: Actor, now: datetime) -> int:
    """Disable one batch of dormant users. Batches are small, so that sign-ins do not wait long."""
    dormant = select(User).where(is_dormant(dormant_since(site, now))).order_by(User.id)
    users = (await db.scalars(dormant.limit(_BATCH).with_for_update(key_share=True))).all()
    for user in users:
        await changes.change(rt, db, user, statements.DISABLED, actor)
    return len(users)


async def _switch_back(
    rt: Runtime, db: Db, site: Site, actor: Actor, how: Deactivation, disabled: int
) -> None:
    site.method, summary = method_for(sso_is_on=False), "Switched back to passwords"
    await sessions.end_password_access(db)  # A replica with SSO unavailable may have granted some.
    if how.notify:
        await outbox.queue(db, "sso_off", IS_AFFECTED, rt.clock())
    else:
        # Cancel mail queued by an earlier switch, which would now apply again and be sent.
        unsent = update(Mail).where(Mail.kind == "sso_off", Mail.status == "queued")
        await db.execute(unsent.values(status="cancelled"))
        summary += ", with no mail"
    if disabled:
        summary += f", after disabling {count_people(disabled)} whom the IdP had not sent lately"
    audit.record_change(rt, db, actor, "sso_deactivated", summary)
