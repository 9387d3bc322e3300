"""Starting a worker: the schema, the first rows, the secrets."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from datetime import datetime

from cryptography.fernet import InvalidToken
from sqlalchemy import select

from app.clock import Clock, system_clock
from app.database.migrate import migrate
from app.database.transaction import Db, open_database
from app.errors import StartupError
from app.models import Connection, Job, Revision, ServiceKey, Site, User
from app.models.webhook import Webhook
from app.services.base import link_revocation
from app.services.base.hashing import PasswordHasher
from app.services.base.runtime import Runtime
from app.services.base.site import FIRST_GROUPS, lock_site, sso_is_on
from app.services.config.configuration import ConfigStore
from app.services.delivery.webhooks import signing
from app.services.sessions import sessions
from app.settings import Settings
from app.terms import DEFAULT_CONNECTION
from app.vault import Vault, open_vault

_JOBS = ("clean_up", "alerts")


@asynccontextmanager
async def open_runtime(settings: Settings, clock: Clock = system_clock) -> AsyncIterator[Runtime]:
    await migrate(settings)
    async with open_database(settings, clock) as database:
        async with database.write() as db:
            await _seed(db, clock())
            # With this lock, replicas that start together use the first one's secrets.
            site = await lock_site(db)
            is_shared = database.is_postgres and site.has_secrets
            vault = open_vault(settings, may_generate=not is_shared)
            site.has_secrets = True
            await _reseal(db, site, vault)
            # Passwords may have been used while SSO_AVAILABLE was false.
            if sso_is_on(site, settings):
                await sessions.end_password_access(db)
            if not settings.available:
                await sessions.end_of_users(db, User.connection != DEFAULT_CONNECTION)
        with PasswordHasher() as hasher:
            rt = Runtime(settings, clock, database, vault, ConfigStore(settings, vault), hasher)
            async with database.write() as db:  # An earlier release did not revoke these.
                await link_revocation.revoke_those_of_former_admins(rt, db)
            yield rt


def try_starting(settings: Settings) -> None:
    async def start_and_stop() -> None:
        async with open_runtime(settings):
            pass

    asyncio.run(start_and_stop())


async def _seed(db: Db, now: datetime) -> None:
    for first_rows in (
        db.upsert(Revision).values(id=0, created_at=now, created_by="Stagedoor", options=""),
        db.upsert(Site).values(
            id=1,
            method="password",
            **FIRST_GROUPS,
            has_secrets=False,
        ),
        db.upsert(Connection).values(
            slug=DEFAULT_CONNECTION,
            name="The studio",
            is_active=False,
            draft_revision=0,
            keys={},
            outside_urls=[],
        ),
        db.upsert(Job).values([{"name": n, "due_at": now} for n in _JOBS]),
    ):
        await db.execute(first_rows.on_conflict_do_nothing())


async def _reseal(db: Db, site: Site, vault: Vault) -> None:
    """Check the secret key at start-up, and re-encrypt with it what the previous key encrypted."""
    try:
        for key in await db.scalars(select(ServiceKey)):
            key.encrypted_key = vault.cipher.rotate(key.encrypted_key).decode()
        if site.has_webhooks:
            for webhook in await db.scalars(select(Webhook).with_for_update(key_share=True)):
                signing.reseal(vault, webhook)
    except InvalidToken:
        raise StartupError(
            "SSO_SECRET_KEY is not the one that the stored private keys and webhook secrets were "
            "encrypted with. Restore it; to change it, give the old one as SSO_PREVIOUS_SECRET_KEY."
        ) from None
