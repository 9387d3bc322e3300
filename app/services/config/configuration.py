"""A revision of the configuration, parsed, and joined with the keys that it uses."""

import json
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from typing import Any

from app import tokens
from app.database.batchable import BatchableDb
from app.database.transaction import Db
from app.models import Connection, Revision, ServiceKey
from app.saml.certificates import Certificate, as_pem, read_certificates
from app.saml.keys import KeyPair, import_key
from app.saml.trust import Trust
from app.schemas.common import Difference
from app.schemas.options import Options
from app.services.config.options_text import masked_key_id, read_options
from app.settings import Settings
from app.vault import Vault

_READ_BY_A_TEST = {
    "service_provider",
    "identity_provider",
    "security",
    "attribute_mapping",
    "attribute_defaults",
    "group_mapping",
    "group_separator",
}
_CACHED_REVISIONS = 1200  # Enough for a live revision of each of a thousand connections.


@dataclass(frozen=True, slots=True)
class Config:
    revision: int
    connection: str
    certificates: tuple[Certificate, ...]
    sso_url: str | None
    issuer: str | None
    options_text: str
    options: Options
    entity_id: str
    acs_url: str
    slo_url: str
    key: KeyPair | None

    @property
    def certificate_text(self) -> str | None:
        return as_pem(self.certificates) or None

    @property
    def key_id(self) -> str | None:
        return masked_key_id(self.options.service_provider.private_key)

    @property
    def missing_fields(self) -> list[str]:
        basics = {"certificate": self.certificates, "sso_url": self.sso_url, "issuer": self.issuer}
        return [name for name, value in basics.items() if not value]

    def expiry_warnings(self, now: datetime) -> list[str]:
        warnings = [each.expiry_warning(now, "The IdP's") for each in self.certificates]
        if self.key:
            warnings.append(self.key.certificate.expiry_warning(now, "Our"))
        return [*filter(None, warnings)]

    def fingerprint(self) -> str:
        """Equal for two revisions if a test that passed for one also holds for the other."""
        proven = [
            sorted(certificate.sha256 for certificate in self.certificates),
            self.sso_url,
            self.issuer,
            self.acs_url,
            # Without defaults, so that an option added by a later version voids no test.
            self.options.model_dump(include=_READ_BY_A_TEST, exclude_defaults=True),
        ]
        return tokens.digest(json.dumps(proven, sort_keys=True))

    def differences(self, before: "Config") -> list[Difference]:
        old, new = before._flat(), self._flat()
        return [
            Difference(field=name, before=old.get(name), after=new.get(name))
            for name in {**new, **old}
            if old.get(name) != new.get(name)
        ]

    def _flat(self) -> dict[str, Any]:
        flat: dict[str, Any] = {
            "certificate": [certificate.sha256 for certificate in self.certificates],
            "sso_url": self.sso_url,
            "issuer": self.issuer,
        }
        for name, value in self.options.model_dump().items():
            if isinstance(value, dict):
                flat |= {f"options.{name}.{key}": inner for key, inner in value.items()}
            else:
                flat[f"options.{name}"] = value
        return flat


def build_trust(
    options: Options,
    *,
    issuer: str,
    certificates: tuple[Certificate, ...],
    entity_id: str,
    acs_url: str,
    slo_url: str = "",
    keys: tuple[KeyPair, ...] = (),
) -> Trust:
    security, seconds = options.security, options.session.duration_seconds
    return Trust(
        issuer=issuer,
        certificates=certificates,
        entity_id=entity_id,
        acs_url=acs_url,
        slo_url=slo_url,
        decryption_keys=keys,
        want_assertions_signed=security.want_assertions_signed,
        want_assertions_encrypted=security.want_assertions_encrypted,
        allow_legacy_algorithms=security.allow_legacy_algorithms,
        strict_profile=security.strict_profile,
        clock_skew=timedelta(seconds=security.clock_skew_seconds),
        session_duration=timedelta(seconds=seconds) if seconds else None,
        authn_contexts=tuple(security.authn_contexts),
    )


class ConfigStore:
    """Caches revisions and keys, which never change. Which of them are live is never cached."""

    def __init__(self, settings: Settings, vault: Vault) -> None:
        self._settings = settings
        self._vault = vault
        self._configs: dict[tuple[str, str, int], Config] = {}
        self._keys: dict[str, KeyPair] = {}

    async def draft(self, db: BatchableDb, connection: Connection) -> Config:
        return await self._cached(db, connection, connection.draft_revision)

    async def active(self, db: BatchableDb, connection: Connection) -> Config | None:
        """The last revision to be activated. It outlasts deactivation, for the sake of logout."""
        if connection.active_revision is None:
            return None
        return await self._cached(db, connection, connection.active_revision)

    async def _cached(self, db: BatchableDb, connection: Connection, revision: int) -> Config:
        key = connection.slug, connection.revisions_nonce, revision
        if (config := self._configs.pop(key, None)) is None:
            config = await self.load(db, revision)
        self._configs[key] = config  # At the end: the first is the least recently used.
        if len(self._configs) > _CACHED_REVISIONS:
            del self._configs[next(iter(self._configs))]
        return config

    async def load(self, db: BatchableDb, revision: int) -> Config:
        """Any revision. This is not cached, since a number alone may come to mean another."""
        return await self.parse(db.alone(), await db.alone().get_one(Revision, revision))

    async def parse(self, db: Db, revision: Revision) -> Config:
        options = read_options(revision.options).options
        ours, key = options.service_provider, None
        key_id = masked_key_id(ours.private_key)
        # An old revision's key may have gone with `db forget-secrets`.
        if key_id and (stored := await db.get(ServiceKey, key_id)):
            key = self._decrypted(stored)
            if ours.certificate:
                key = replace(key, certificate=read_certificates(ours.certificate)[0])
        return Config(
            revision=revision.id,
            connection=revision.connection,
            certificates=read_certificates(revision.certificate) if revision.certificate else (),
            sso_url=revision.sso_url,
            issuer=revision.issuer,
            options_text=revision.options,
            options=options,
            entity_id=ours.entity_id or self._settings.saml_url(revision.connection, "metadata"),
            acs_url=self._settings.saml_url(revision.connection, "saml_login_response"),
            slo_url=self._settings.saml_url(revision.connection, "slo"),
            key=key,
        )

    async def trust(
        self, db: BatchableDb, connection: Connection, config: Config, now: datetime
    ) -> Trust:
        keys = [config.key] if config.key else []
        for key_id, until in connection.keys.items():
            if key_id != config.key_id and (until is None or now < datetime.fromisoformat(until)):
                if key_id not in self._keys:
                    if len(self._keys) >= _CACHED_REVISIONS:
                        self._keys.clear()
                    stored = await db.alone().get_one(ServiceKey, key_id)
                    self._keys[key_id] = self._decrypted(stored)
                keys.append(self._keys[key_id])
        assert config.issuer is not None  # Only a complete revision is tested or activated.
        return build_trust(
            config.options,
            issuer=config.issuer,
            certificates=config.certificates,
            entity_id=config.entity_id,
            acs_url=config.acs_url,
            slo_url=config.slo_url,
            keys=tuple(keys),
        )

    def _decrypted(self, stored: ServiceKey) -> KeyPair:
        private_key = import_key(self._vault.cipher.decrypt(stored.encrypted_key))
        return KeyPair(private_key, read_certificates(stored.certificate)[0])
