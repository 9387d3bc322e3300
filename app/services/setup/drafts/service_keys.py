"""Our SP private keys: taken out of the options, stored encrypted, and rolled over."""

from datetime import datetime, timedelta

from cryptography.hazmat.primitives.asymmetric.rsa import RSAPrivateKey

from app.database.transaction import Db
from app.models import Connection, ServiceKey
from app.saml import keys
from app.saml.certificates import Certificate, UnreadableCertificate, read_certificates
from app.services.base.runtime import Runtime
from app.services.config.configuration import Config
from app.services.config.options_text import KEY_PATH, OptionsText, masked_key_id

RETIREMENT = timedelta(days=14)
CERTIFICATE_PATH = ("service_provider", "certificate")
_MAKE_ONE = ("generate", "regenerate")
_NEED_A_KEY = (
    "authn_requests_signed",
    "logout_requests_signed",
    "logout_responses_signed",
    "want_assertions_encrypted",
)


def new_key(given: OptionsText) -> RSAPrivateKey | None:
    """The key that the options hold or ask for, unless they name a stored one. Slow."""
    ours = given.options.service_provider
    if not ours.private_key:
        needs = [
            ("security", name) for name in _NEED_A_KEY if getattr(given.options.security, name)
        ]
        if needs or ours.certificate:
            path = needs[0] if needs else CERTIFICATE_PATH
            raise given.error(path, 'needs service_provider.private_key ("generate" makes one)')
        return None
    return keys.generate_key() if ours.private_key in _MAKE_ONE else written_key(given)


def written_key(given: OptionsText) -> RSAPrivateKey | None:
    """The key that is written out in the options, if one is."""
    setting = given.options.service_provider.private_key
    if not setting or setting in _MAKE_ONE or masked_key_id(setting):
        return None
    try:
        return keys.read_key(setting)
    except keys.UnreadableKey as error:
        raise given.error(KEY_PATH, str(error)) from None


async def store_key(
    rt: Runtime, db: Db, given: OptionsText, key: RSAPrivateKey | None, draft: Config
) -> str | None:
    """Make sure that the options' key is stored, and return its ID."""
    setting = given.options.service_provider.private_key
    if not setting:
        return None
    if setting == "generate" and draft.key_id:
        # Applying the same file twice must not replace the key that the IdP knows.
        current = await db.get_one(ServiceKey, draft.key_id)
        if current.is_generated:
            return _checked(given, current)
    key_id = keys.key_id(key) if key else masked_key_id(setting)
    stored = await db.get(ServiceKey, key_id)
    if stored is None:
        if key is None:
            raise given.error(KEY_PATH, 'no such key is stored here; give the key, or "generate"')
        stored = ServiceKey(
            id=key_id,
            encrypted_key=rt.vault.cipher.encrypt(keys.export_key(key)).decode(),
            certificate=keys.self_signed(key, "Stagedoor", rt.clock()).pem,
            is_generated=setting in _MAKE_ONE,
        )
        db.add(stored)
    return _checked(given, stored)


def _checked(given: OptionsText, stored: ServiceKey) -> str:
    certificate = own_certificate(given)
    if (
        certificate
        and certificate.public_key != read_certificates(stored.certificate)[0].public_key
    ):
        raise given.error(CERTIFICATE_PATH, "is not the certificate of the private key")
    return stored.id


def own_certificate(given: OptionsText) -> Certificate | None:
    if not (text := given.options.service_provider.certificate):
        return None
    try:
        return read_certificates(text)[0]
    except UnreadableCertificate as error:
        raise given.error(CERTIFICATE_PATH, str(error)) from None


def keep_keys(connection: Connection, in_use: list[Config | None], now: datetime) -> None:
    """A key that has left our metadata goes on decrypting until the IdP has caught up."""
    retiring = {
        key_id: until or (now + RETIREMENT).isoformat()
        for key_id, until in connection.keys.items()
        if until is None or now < datetime.fromisoformat(until)
    }
    connection.keys = retiring | {
        config.key_id: None for config in in_use if config and config.key_id
    }
