"""The service's own secrets: from the environment, or made once and kept in the data folder."""

import base64
import os
import tempfile
from dataclasses import dataclass, field
from pathlib import Path

from cryptography.fernet import Fernet, MultiFernet
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.kdf.hkdf import HKDF

from app import tokens
from app.errors import StartupError
from app.settings import Settings


@dataclass(frozen=True, slots=True)
class Vault:
    admin_token: str = field(repr=False)
    site_token: str = field(repr=False)
    cipher: MultiFernet = field(repr=False)
    """Encrypts with SSO_SECRET_KEY, and decrypts with SSO_PREVIOUS_SECRET_KEY too."""
    is_rotating: bool


def open_vault(settings: Settings, *, may_generate: bool) -> Vault:
    admin_token, site_token, secret_key = (
        find_secret(settings, name) or _generate(settings.data_dir / name, may_generate)
        for name in ("admin_token", "site_token", "secret_key")
    )
    if admin_token == site_token:
        raise StartupError("SSO_ADMIN_TOKEN and SSO_SITE_TOKEN must differ")
    keys = [secret_key]
    if settings.previous_secret_key:
        keys.append(settings.previous_secret_key.get_secret_value().strip())
    return Vault(admin_token, site_token, MultiFernet(map(_fernet, keys)), len(keys) > 1)


def find_secret(settings: Settings, name: str) -> str | None:
    path = settings.data_dir / name
    if given := getattr(settings, name):
        secret, source = str(given.get_secret_value()), f"SSO_{name.upper()}"
    else:
        try:
            secret, source = path.read_text(), str(path)
        except FileNotFoundError:
            return None
        except OSError as error:
            raise StartupError(f"Cannot read {path}: {error.strerror}") from None
        except UnicodeDecodeError:
            raise StartupError(f"Cannot read {path}: save it as UTF-8") from None
    if not secret.strip():
        raise StartupError(f"{source} is empty")
    return secret.strip()


def _generate(path: Path, may_generate: bool) -> str:
    if not may_generate:
        raise StartupError(
            f"SSO_{path.name.upper()} is not set and {path} does not exist, but this database is "
            "already in use. Give every replica the same value, or the same data folder. "
            "If the secrets are lost, run `stagedoor db forget-secrets`."
        )
    secret = tokens.new_token(path.name.partition("_")[0])
    try:
        path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        # Made with mode 0600, and renamed so that a crash leaves no half-written secret.
        with tempfile.NamedTemporaryFile("w", dir=path.parent, delete=False) as file:
            file.write(f"{secret}\n")
            file.flush()
            os.fsync(file.fileno())
        Path(file.name).replace(path)
    except OSError as error:
        raise StartupError(f"Cannot write {path} (see SSO_DATA_DIR): {error.strerror}") from None
    return secret


def _fernet(secret: str) -> Fernet:
    key = HKDF(SHA256(), 32, salt=None, info=b"stagedoor private keys").derive(secret.encode())
    return Fernet(base64.urlsafe_b64encode(key))
