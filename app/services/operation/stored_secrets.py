"""What the secret key encrypts: checking the key against it, and the way on if the key is lost."""

import asyncio
from collections.abc import Callable
from dataclasses import dataclass

from cryptography.fernet import InvalidToken
from sqlalchemy import delete, func, select

from app.database.transaction import Db
from app.errors import StartupError
from app.models import Connection, Factor, Revision, ServiceKey, SigningKey, Site, Webhook
from app.saml import keys
from app.services.base import audit
from app.services.base.runtime import Runtime
from app.services.base.site import lock_site
from app.services.config.options_text import (
    KEY_PATH,
    read_options,
    with_changes,
    with_key_masked,
)
from app.services.config.yaml_writer import REMOVE, Changes
from app.services.delivery.webhooks import endpoints, signing
from app.services.oidc import signing_keys
from app.services.setup.drafts import drafts, service_keys
from app.vault import Vault

_IS_AN_APP = Factor.kind == "totp"
_WHY_DISABLED = "Its secret was lost with the secret key. Rotate the secret, then enable it."


@dataclass(frozen=True, slots=True)
class Loss:
    connections: list[str]
    """Those that have a private key, in the draft or in the live revision."""
    webhooks: list[str]
    authenticator_apps: int


async def reseal(db: Db, site: Site, vault: Vault) -> None:
    """Check the secret key, and re-encrypt with it what the previous key encrypted."""
    if not await _can_decrypt(db, site, vault):
        raise StartupError(
            "SSO_SECRET_KEY is not the one that this database was set up with. Restore it; to "
            "change it, give the old one as SSO_PREVIOUS_SECRET_KEY. If it is lost, run "
            "`stagedoor db forget-secrets`."
        )
    site.secret_key_check = _check_value(vault)
    for app in await db.scalars(select(Factor).where(_IS_AN_APP)) if vault.is_rotating else ():
        app.value = vault.cipher.rotate(app.value).decode()
    for key in await db.scalars(select(ServiceKey)):
        key.encrypted_key = vault.cipher.rotate(key.encrypted_key).decode()
    for signing_key in await db.scalars(select(SigningKey)) if vault.is_rotating else ():
        signing_key.encrypted_key = vault.cipher.rotate(signing_key.encrypted_key).decode()
    if site.has_webhooks:
        for webhook in await db.scalars(select(Webhook).with_for_update(key_share=True)):
            signing.reseal(vault, webhook)


def _check_value(vault: Vault) -> str:
    return vault.cipher.encrypt(b"").decode()


async def _can_decrypt(db: Db, site: Site, vault: Vault) -> bool:
    stored = [site.secret_key_check, *await db.scalars(select(ServiceKey.encrypted_key))]
    for secrets in await db.execute(
        select(Webhook.encrypted_secret, Webhook.encrypted_previous_secret)
    ):
        stored += secrets
    try:
        for each in filter(None, stored):
            vault.cipher.decrypt(each)
    except InvalidToken:
        return False
    return True


async def forget(rt: Runtime, confirm: Callable[[Loss], None]) -> Loss | None:
    """Replace all that the lost key encrypted, unless `confirm` raises. None if no key is lost."""
    async with rt.database.read() as db:
        if await _can_decrypt(db, await db.get_one(Site, 1), rt.vault):
            return None
        with_keys = [
            connection.slug
            for connection in await db.scalars(select(Connection).order_by(Connection.slug))
            if await _revisions_with_a_key(db, connection)
        ]
        webhooks = [endpoints.label(each) for each in await db.scalars(select(Webhook))]
        apps = await db.scalars(select(func.count(Factor.id)).where(_IS_AN_APP))
        loss = Loss(with_keys, webhooks, apps.one())
    confirm(loss)

    async with rt.database.write() as db:
        site = await lock_site(db)
        await db.execute(delete(ServiceKey))
        if (await db.scalars(delete(SigningKey).returning(SigningKey.kid))).all():
            await signing_keys.make_first(rt, db)
        await db.execute(delete(Factor).where(_IS_AN_APP))
        for connection in (await db.scalars(select(Connection))).all():
            await _replace_key(rt, db, connection)
        for webhook in (await db.scalars(select(Webhook))).all():
            _disable(rt, db, webhook)
        site.secret_key_check = _check_value(rt.vault)
    return loss


async def _revisions_with_a_key(db: Db, connection: Connection) -> list[Revision]:
    in_use = Revision.id.in_((connection.active_revision, connection.draft_revision))
    found = await db.scalars(select(Revision).where(in_use).order_by(Revision.id))
    return [r for r in found if read_options(r.options).options.service_provider.private_key]


async def _replace_key(rt: Runtime, db: Db, connection: Connection) -> None:
    """A new key, and not none, so that no option that demands a key is switched off."""
    connection.keys = {}
    if not (revisions := await _revisions_with_a_key(db, connection)):
        return
    key = await asyncio.to_thread(keys.generate_key)
    changes: Changes = {KEY_PATH: "regenerate", service_keys.CERTIFICATE_PATH: REMOVE}
    for old in revisions:
        given, before = (
            read_options(with_changes(old.options, changes)),
            await rt.configs.parse(db, old),
        )
        key_id = await service_keys.store_key(rt, db, given, key, before)
        fields = {"options": with_key_masked(given, key_id), "is_unconfirmed": old.is_unconfirmed}
        new = await drafts.add_revision(rt, db, drafts.fields_of(before) | fields, audit.SYSTEM)
        if connection.active_revision == old.id:
            connection.active_revision = new.revision
        if connection.draft_revision == old.id:
            connection.draft_revision = new.revision
        service_keys.keep_keys(connection, [new], rt.clock())
        summary = f"Replaced a private key that was lost (revision {new.revision})"
        audit.record_change(
            rt, db, audit.SYSTEM, "config_edited", summary, connection=connection.slug
        )


def _disable(rt: Runtime, db: Db, webhook: Webhook) -> None:
    signing.give_new_secret(rt.vault, webhook)
    webhook.encrypted_previous_secret = webhook.previous_secret_expires_at = None
    webhook.enabled, webhook.disabled_reason = False, _WHY_DISABLED
    summary = f"Disabled {endpoints.label(webhook)}, whose secret was lost"
    audit.record_change(rt, db, audit.SYSTEM, "webhook_changed", summary)
