"""Editing the draft. Nothing here changes how people sign in."""

import asyncio
import difflib
import secrets
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from sqlalchemy import func, select

from app.database.transaction import Db
from app.errors import FieldError, InvalidInput, NotFound, RevisionConflict
from app.models import Connection, Revision
from app.saml.certificates import UnreadableCertificate, as_pem, find_private_key, read_certificates
from app.schemas.access import AccessChange
from app.schemas.common import Difference, Page, PageQuery
from app.schemas.config import ConfigView, RevisionView
from app.services.base import audit, pagination
from app.services.base.audit import Actor
from app.services.base.connection_policy import (
    load_connection,
    load_policy,
    lock_connection,
    require_idp,
)
from app.services.base.runtime import Runtime
from app.services.base.site import lock_site
from app.services.config.configuration import Config
from app.services.config.options_text import (
    OptionsText,
    read_typed_options,
    refuse_look_alikes,
    with_key_masked,
)
from app.services.people.access import access_rules
from app.services.people.access.regrouping import Regrouping
from app.services.setup.drafts import config_view, confirmation, service_keys
from app.services.setup.links import link_limits, setup_links


@dataclass(frozen=True, slots=True)
class DraftEdit:
    connection: str
    actor: Actor
    if_revision: frozenset[int] | None = None
    """Go ahead only if the draft is one of these."""
    dry_run: bool = False
    setup_link: str | None = None
    """The set-up link's ID, if its holder makes the edit rather than an admin."""
    fetched_from: str | None = None


@dataclass(frozen=True, slots=True)
class Comparison:
    differences: list[Difference]
    lines: list[str]
    """The options as a unified diff, which shows the comments too."""


def only_revision(shown: int | None) -> frozenset[int]:
    """The `if_revision` for a form: the revision that its page showed, or none if it names none."""
    return frozenset([] if shown is None else [shown])


def require_revision(draft: int, accepted: frozenset[int] | None) -> None:
    if accepted is not None and draft not in accepted:
        raise RevisionConflict


async def edit_draft(
    rt: Runtime,
    changes: Mapping[str, Any],
    edit: DraftEdit,
    summary: str = "Edited the draft",
    *,
    restored: int | None = None,
) -> ConfigView:
    """Change any of `certificate`, `sso_url`, `issuer` and `options`: all of them, or none."""
    changes, is_restoring = dict(changes), restored is not None
    if changes.get("certificate") is not None:
        changes["certificate"] = await asyncio.to_thread(_read_certificates, changes["certificate"])
    if find_private_key(changes.get("issuer") or "") is not None:
        raise InvalidInput(FieldError("issuer", "this holds a private key"))
    given = key = None
    if "options" in changes:
        given = await asyncio.to_thread(read_typed_options, changes["options"] or "")
        # JSON quotes every string, so there a value that looks like a slip gets only a warning.
        if given.document.unquoted and not (is_restoring or isinstance(changes["options"], dict)):
            await asyncio.to_thread(
                refuse_look_alikes, given, await _stored_options(rt, edit.connection)
            )
        key = await asyncio.to_thread(service_keys.new_key, given)

    async with rt.database.write() as db:
        site, connection = await lock_site(db), await lock_connection(db, edit.connection)
        require_idp(connection)
        require_revision(connection.draft_revision, edit.if_revision)
        draft = before = await rt.configs.draft(db, connection)
        if given:
            key_id = await service_keys.store_key(rt, db, given, key, before)
            changes["options"] = with_key_masked(given, key_id)
        fields = fields_of(before)
        if fields | changes != fields:
            origin = before.revision if restored is None else restored
            changes["is_unconfirmed"] = bool(edit.setup_link) or await confirmation.is_unconfirmed(
                db, origin
            )
            draft = await add_revision(rt, db, fields | changes, edit.actor)
            connection.draft_revision = draft.revision
            service_keys.keep_keys(
                connection, [draft, await rt.configs.active(db, connection)], rt.clock()
            )
            summary = f"{summary} (revision {draft.revision})"
            audit.record_change(
                rt,
                db,
                edit.actor,
                "config_edited",
                summary,
                changes=draft.differences(before),
                connection=connection.slug,
            )
        if edit.setup_link:
            await setup_links.require_live(rt, db, edit.setup_link, connection.slug)
            link_limits.enforce(connection, before, draft, edit.fetched_from)
        db.rolls_back = edit.dry_run
        done = await _regroup(rt, db, connection, before, draft, edit.actor)
        view = await config_view.describe(rt, db, site, connection, draft, done)
    if edit.setup_link:
        # They name groups, events and options that a link's holder must not see.
        view.warnings = []
    elif given and not is_restoring:
        view.warnings += _warn_of_clearing(given, before)
    return view


async def _regroup(
    rt: Runtime, db: Db, connection: Connection, before: Config, draft: Config, actor: Actor
) -> list[AccessChange]:
    """Until a revision has been activated, a directory's groups are mapped as the draft says."""
    if connection.active_revision is not None:
        return []
    policy = await load_policy(db, connection.slug)
    old, new = (
        access_rules.of(policy, each.options, rt.clock(), is_on=False) for each in (before, draft)
    )
    if access_rules.are_alike(old, new):
        return []
    return await Regrouping.of(new).apply(rt, db, actor, f"as revision {draft.revision} was saved")


async def _stored_options(rt: Runtime, slug: str) -> str:
    async with rt.database.read() as db:
        connection = await load_connection(db, slug)
        return (await rt.configs.draft(db, connection)).options_text


def _warn_of_clearing(given: OptionsText, before: Config) -> list[str]:
    """Warn when empty options clear the old ones, which often means a failed download or a typo."""
    lost = before.options.model_dump(exclude_defaults=True)
    if given.document.value or not lost:
        return []
    return [
        f"The options given were empty, which clears {', '.join(lost)}. "
        f"Revision {before.revision} still has them, and can be restored."
    ]


def fields_of(config: Config) -> dict[str, str | None]:
    return {
        "certificate": config.certificate_text,
        "sso_url": config.sso_url,
        "issuer": config.issuer,
        "options": config.options_text,
        "connection": config.connection,
    }


async def add_revision(rt: Runtime, db: Db, fields: Mapping[str, Any], actor: Actor) -> Config:
    """The caller holds the site's lock, which makes the numbering safe."""
    latest = (await db.scalars(select(func.max(Revision.id)))).one()
    revision = Revision(id=latest + 1, created_at=rt.clock(), created_by=actor.name, **fields)
    db.add(revision)
    if connection := await db.get(Connection, revision.connection):
        connection.revisions_nonce = secrets.token_hex(8)
    await db.flush()
    return await rt.configs.parse(db, revision)


def _read_certificates(given: str | bytes) -> str:
    try:
        return as_pem(read_certificates(given))
    except UnreadableCertificate as error:
        raise InvalidInput(FieldError("certificate", str(error))) from None


async def list_revisions(rt: Runtime, slug: str, query: PageQuery) -> Page[RevisionView]:
    async with rt.database.read() as db:
        await load_connection(db, slug)
        saved = select(Revision).where(Revision.id > 0, Revision.connection == slug)
        return await pagination.newest_first(
            db, saved, Revision.id, query, RevisionView.model_validate
        )


async def _find_revision(db: Db, slug: str, number: int) -> Revision:
    if (revision := await db.get(Revision, number)) and revision.connection == slug:
        return revision
    raise NotFound("There is no such revision.")


async def get_revision(rt: Runtime, slug: str, number: int) -> RevisionView:
    async with rt.database.read() as db:
        return RevisionView.model_validate(await _find_revision(db, slug, number))


async def compare(rt: Runtime, slug: str, before: int, after: int) -> Comparison:
    async with rt.database.read() as db:
        old, new = [
            await rt.configs.parse(db, await _find_revision(db, slug, number))
            for number in (before, after)
        ]
    texts = old.options_text.splitlines(), new.options_text.splitlines()
    lines = await asyncio.to_thread(lambda: list(difflib.unified_diff(*texts, lineterm="")))
    return Comparison(new.differences(old), lines[3:])  # Without the headings.


async def restore_revision(rt: Runtime, number: int, edit: DraftEdit) -> ConfigView:
    old = await get_revision(rt, edit.connection, number)
    fields = old.model_dump(include={"certificate", "sso_url", "issuer", "options"})
    summary = f"Restored revision {number} to the draft"
    return await edit_draft(rt, fields, edit, summary, restored=number)
