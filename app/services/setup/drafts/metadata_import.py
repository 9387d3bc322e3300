"""The IdP's metadata: filling the draft from it, and following its certificates."""

import asyncio
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from pydantic import ValidationError
from sqlalchemy import update

from app.database.transaction import Db
from app.errors import FieldError, InvalidInput, MetadataUnavailable, SsoNotActive, cause_of
from app.logs import log
from app.models import ConfigTest, Connection
from app.saml.certificates import as_pem
from app.saml.idp_metadata import IdpMetadata, UnusableMetadata, read_metadata
from app.schemas.config import ConfigPatch, ConfigView
from app.services.base import audit
from app.services.base.audit import Actor
from app.services.base.connection_policy import load_connection, lock_connection
from app.services.base.runtime import Runtime
from app.services.base.site import lock_site
from app.services.config.configuration import Config
from app.services.config.options_text import with_values
from app.services.setup.drafts import config_view, confirmation, drafts, metadata_fetch
from app.services.setup.drafts.drafts import DraftEdit
from app.services.setup.links import link_limits
from app.services.sso import authn_requests
from app.text import clip, one_line
from app.urls import check_endpoint


async def edit_and_fill(rt: Runtime, changes: Mapping[str, Any], edit: DraftEdit) -> ConfigView:
    """Edit the draft. If that leaves it with a `metadata_url` and no IdP, import from there."""
    view = await drafts.edit_draft(rt, changes, edit)
    url = view.effective_options.identity_provider.metadata_url
    if url and not (view.certificate or view.sso_url or view.issuer or edit.dry_run):
        try:
            return await import_url(rt, url, replace(edit, if_revision=frozenset({view.revision})))
        except (MetadataUnavailable, InvalidInput) as problem:
            view.warnings.append(f"Nothing was imported: {problem.detail}")
    return view


async def import_url(
    rt: Runtime, url: str | None, edit: DraftEdit, entity_id: str | None = None
) -> ConfigView:
    if not url:
        draft = await config_view.show_draft(rt, edit.connection)
        url = draft.effective_options.identity_provider.metadata_url
    if url is None:
        raise InvalidInput(FieldError("url", "give one, or set identity_provider.metadata_url"))
    data = await _fetch(rt, edit.connection, url, is_outside=edit.setup_link is not None)
    return await import_file(rt, data, edit, url, entity_id)


async def _fetch(rt: Runtime, slug: str, url: str, *, is_outside: bool = False) -> bytes:
    """Fetch metadata. A URL from a set-up link keeps the strict SSRF checks, whoever fetches it."""
    async with rt.database.read() as db:
        is_outside = is_outside or link_limits.is_outside(await load_connection(db, slug), url)
    networks = rt.settings.networks_open_to_links if is_outside else None
    return await metadata_fetch.fetch(url, public_or=networks)


async def import_file(
    rt: Runtime, data: bytes, edit: DraftEdit, url: str | None = None, entity_id: str | None = None
) -> ConfigView:
    """From an aggregate, take the IdP `entity_id`, or else the draft's own issuer."""
    draft = await config_view.show_draft(rt, edit.connection)
    metadata = await _read(data, entity_id, default=draft.issuer)
    drafts.require_revision(draft.revision, edit.if_revision)
    values, warnings = _idp_options(metadata, draft, url)
    try:
        changes = ConfigPatch(
            certificate=as_pem(metadata.certificates),
            sso_url=metadata.sign_in.url,
            issuer=metadata.issuer,
            options=await asyncio.to_thread(
                with_values, draft.options, "identity_provider", values
            ),
        )
    except ValidationError as error:
        fault = error.errors()[0]
        cause = f"its {fault['loc'][0]} {cause_of(fault)}"
        raise InvalidInput(FieldError("metadata", cause)) from None
    edit = replace(edit, if_revision=frozenset({draft.revision}), fetched_from=url)
    view = await drafts.edit_draft(rt, changes.model_dump(), edit, "Imported the IdP's metadata")

    if metadata.wants_signed_requests and not view.effective_options.security.authn_requests_signed:
        warnings.append(
            "The IdP wants signed requests. Set service_provider.private_key: generate, and "
            "security.authn_requests_signed: true."
        )
    if metadata.valid_until and metadata.valid_until <= rt.clock():
        warnings.append(f"This metadata expired on {metadata.valid_until:%Y-%m-%d}.")
    view.warnings += [*metadata.warnings, *warnings]
    return view


async def _read(data: bytes, entity_id: str | None, default: str | None = None) -> IdpMetadata:
    try:
        return await asyncio.to_thread(read_metadata, data, entity_id, default=default)
    except UnusableMetadata as error:
        raise InvalidInput(FieldError("metadata", str(error))) from None


def _idp_options(
    metadata: IdpMetadata, draft: ConfigView, url: str | None
) -> tuple[dict[str, str | None], list[str]]:
    values: dict[str, str | None] = {"sso_binding": metadata.sign_in.binding}
    if draft.issuer not in (None, metadata.issuer):
        # These belong to the IdP that is being replaced.
        values |= dict.fromkeys(
            ("slo_target_url", "slo_response_url", "slo_binding", "metadata_url")
        )
    if url:
        values["metadata_url"] = url
    if logout := metadata.logout:
        try:
            values |= {
                "slo_target_url": check_endpoint(logout.url),
                "slo_response_url": logout.response_url and check_endpoint(logout.response_url),
                "slo_binding": logout.binding,
            }
        except ValueError as error:
            return values, [f"The IdP's logout URL was left out: it {error}."]
    return values, []


async def refresh(rt: Runtime, slug: str, actor: Actor) -> None:
    """Give the live revision the certificates at its `metadata_url`. On any fault, keep the old."""
    async with rt.database.read() as db:
        live = await authn_requests.live_config(rt, db, slug)
    if (url := live.options.identity_provider.metadata_url) is None:
        raise SsoNotActive("The live configuration has no identity_provider.metadata_url.")
    try:
        metadata = await _read(await _fetch(rt, slug, url), live.issuer)
        if metadata.valid_until and metadata.valid_until <= rt.clock():
            raise MetadataUnavailable(f"The metadata expired on {metadata.valid_until:%Y-%m-%d}.")
    except (MetadataUnavailable, InvalidInput) as problem:
        summary, code = f"Kept the old certificates. {problem.detail}", MetadataUnavailable.code
        async with rt.database.write() as db:
            reference = audit.record(
                rt,
                db,
                "metadata_refreshed",
                summary,
                code=code,
                actor=actor.name,
                actor_user_id=actor.user_id,
                connection=slug,
            )
            await _note_error(db, slug, f"see event {reference}. {summary}")
        raise MetadataUnavailable(problem.detail, reference=reference) from None
    async with rt.database.write() as db:
        await _replace_certificates(rt, db, live, metadata, actor)
        await _note_error(db, slug, None)


async def _note_error(db: Db, slug: str, error: str | None) -> None:
    last_error = error and clip(one_line(error), 500)
    await db.execute(
        update(Connection).where(Connection.slug == slug).values(refresh_error=last_error)
    )


async def _replace_certificates(
    rt: Runtime, db: Db, live: Config, metadata: IdpMetadata, actor: Actor
) -> None:
    await lock_site(db)
    connection = await lock_connection(db, live.connection)
    if connection.active_revision != live.revision:
        # Another revision was activated during the fetch, and that schedules its own refresh.
        return
    if set(metadata.certificates) == set(live.certificates):
        log.info("metadata refreshed", changed=False, warnings=metadata.warnings)
        return
    draft = await rt.configs.draft(db, connection)
    fresh = await _with_certificates(rt, db, live, metadata, actor)
    connection.active_revision = fresh.revision
    if draft.revision == live.revision:
        connection.draft_revision = fresh.revision
    elif (draft.issuer, draft.certificates) == (live.issuer, live.certificates):
        # Update the draft too, or activating it would restore a certificate that the IdP withdrew.
        fresh_draft = await _with_certificates(rt, db, draft, metadata, actor)
        connection.draft_revision = fresh_draft.revision
    summary = f"Took new certificates from the IdP's metadata (revision {fresh.revision})"
    summary = ". ".join([summary, *(warning.rstrip(".") for warning in metadata.warnings)])
    audit.record_change(
        rt,
        db,
        actor,
        "metadata_refreshed",
        summary,
        changes=fresh.differences(live),
        connection=live.connection,
    )


async def _with_certificates(
    rt: Runtime, db: Db, old: Config, metadata: IdpMetadata, actor: Actor
) -> Config:
    """Copy a revision with the IdP's new certificates. Its passed tests carry over to the copy."""
    pem = as_pem(metadata.certificates)
    is_unconfirmed = await confirmation.is_unconfirmed(db, old.revision)
    fields = drafts.fields_of(old) | {"certificate": pem, "is_unconfirmed": is_unconfirmed}
    new = await drafts.add_revision(rt, db, fields, actor)
    tested = update(ConfigTest).where(ConfigTest.fingerprint == old.fingerprint())
    await db.execute(tested.values(fingerprint=new.fingerprint()))
    return new
