"""What admins do with applications."""

import secrets
from datetime import timedelta

from sqlalchemy import exists, select, update

from app import tokens
from app.database.transaction import Db
from app.errors import FieldError, InvalidInput, NotFound
from app.models import Application, BackchannelLogout, Connection, Grant, Site
from app.schemas.applications import (
    ApplicationPatch,
    ApplicationView,
    ApplicationWithSecret,
    NewApplication,
)
from app.schemas.common import Difference, Page, PageQuery
from app.services.base import audit, pagination
from app.services.base.audit import Actor
from app.services.base.runtime import Runtime
from app.services.base.site import lock_site
from app.services.delivery import backoff
from app.services.oidc import signing_keys
from app.services.sessions import grants
from app.urls import origin_of

_CLEARED_BY_NULL = {"groups", "backchannel_logout_uri", "url"}


def label(application: Application) -> str:
    return f"application #{application.id} ({application.name})"


async def _find(db: Db, application_id: int) -> Application:
    if (application := await db.get(Application, application_id)) is None:
        raise NotFound("There is no such application.")
    return application


async def _view(db: Db, application: Application) -> ApplicationView:
    error = BackchannelLogout.last_error
    latest = select(error).filter_by(client_id=application.client_id).where(error.is_not(None))
    view = ApplicationView.model_validate(application)
    view.logout_error = await db.scalar(latest.order_by(BackchannelLogout.id.desc()).limit(1))
    return view


async def list_applications(rt: Runtime, query: PageQuery) -> Page[ApplicationView]:
    async with rt.database.read() as db:
        rows = select(Application)
        page = await pagination.newest_first(db, rows, Application.id, query, lambda row: row)
        return Page(items=[await _view(db, each) for each in page.items], next=page.next)


async def get(rt: Runtime, application_id: int) -> ApplicationView:
    async with rt.database.read() as db:
        return await _view(db, await _find(db, application_id))


def _give_new_secret(application: Application) -> str:
    secret = tokens.new_token("client")
    application.secret_digest = tokens.digest(secret)
    return secret


async def _check_listed(db: Db, site: Site, given: NewApplication | ApplicationPatch) -> None:
    slugs = set(await db.scalars(select(Connection.slug)))
    errors = [
        FieldError(field, f'there is none called "{name}"')
        for field, known in (("connections", slugs), ("groups", site.group_names))
        for name in getattr(given, field) or ()
        if name not in known
    ]
    if errors:
        raise InvalidInput(*errors[:20])


async def create(rt: Runtime, given: NewApplication, actor: Actor) -> ApplicationWithSecret:
    fields = given.model_dump(exclude={"public"})
    application = Application(**fields, client_id=secrets.token_hex(12), created_at=rt.clock())
    secret = None if given.public else _give_new_secret(application)
    async with rt.database.write() as db:
        site = await lock_site(db)
        await _check_listed(db, site, given)
        await signing_keys.make_first(rt, db)
        site.has_applications = True
        db.add(application)
        await db.flush()
        audit.record_change(rt, db, actor, "application_created", f"Created {label(application)}")
        return ApplicationWithSecret(client_secret=secret, **dict(await _view(db, application)))


async def change(
    rt: Runtime, application_id: int, patch: ApplicationPatch, actor: Actor
) -> ApplicationView:
    given = patch.model_dump(exclude_unset=True, exclude={"public"})
    async with rt.database.write() as db:
        site, application = await lock_site(db), await _find(db, application_id)
        if patch.public not in (None, application.public):
            raise InvalidInput(FieldError("public", "cannot be changed; make another application"))
        await _check_listed(db, site, patch)
        differences = []
        for name, after in given.items():
            before = getattr(application, name)
            if before != after and (after is not None or name in _CLEARED_BY_NULL):
                setattr(application, name, after)
                if name == "backchannel_logout_uri":  # Its query may hold a secret.
                    before, after = (each and origin_of(each) for each in (before, after))
                differences.append(Difference(field=name, before=before, after=after))
        if changed := [each.field for each in differences]:
            await _follow(db, application, changed)
            summary = f"Changed {', '.join(changed)} of {label(application)}"
            audit.record_change(rt, db, actor, "application_changed", summary, changes=differences)
        return await _view(db, application)


async def _follow(db: Db, application: Application, changed: list[str]) -> None:
    is_its = Grant.application_id == application.id
    if "groups" in changed or "connections" in changed:
        await grants.end_unadmitted(db, select(Grant.user_id).where(is_its).correlate(None))
    if "session_seconds" in changed:
        end = db.clock() + timedelta(seconds=application.session_seconds)
        await db.execute(update(Grant).where(is_its, Grant.expires_at > end).values(expires_at=end))
    if "backchannel_logout_uri" in changed and (uri := application.backchannel_logout_uri):
        waiting = BackchannelLogout.client_id == application.client_id
        await db.execute(update(BackchannelLogout).where(waiting).values(uri=uri))
        await backoff.retry(db, BackchannelLogout, db.clock(), waiting)


async def rotate_secret(rt: Runtime, application_id: int, actor: Actor) -> ApplicationWithSecret:
    async with rt.database.write() as db:
        await lock_site(db)
        application = await _find(db, application_id)
        if application.public:
            raise InvalidInput(FieldError("public", "a public application has no secret"))
        secret = _give_new_secret(application)
        summary = f"Replaced the secret of {label(application)}"
        audit.record_change(rt, db, actor, "application_changed", summary)
        return ApplicationWithSecret(client_secret=secret, **dict(await _view(db, application)))


async def remove(rt: Runtime, application_id: int, actor: Actor) -> None:
    async with rt.database.write() as db:
        site, application = await lock_site(db), await _find(db, application_id)
        await grants.end_where(db, Grant.application_id == application_id)
        await db.delete(application)
        another = select(exists().where(Application.id != application_id))
        site.has_applications = bool(await db.scalar(another))
        audit.record_change(rt, db, actor, "application_deleted", f"Deleted {label(application)}")
