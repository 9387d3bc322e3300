"""A delivery's body and headers, by the Standard Webhooks specification, and their secrets."""

import base64
import hmac
import secrets
from datetime import datetime

from pydantic_core import to_json

from app import tokens
from app.models.webhook import Delivery, Webhook
from app.vault import Vault

_PREFIX = "whsec_"


def give_new_secret(vault: Vault, webhook: Webhook) -> str:
    secret = _PREFIX + base64.b64encode(secrets.token_bytes(32)).decode()
    webhook.encrypted_secret = vault.cipher.encrypt(secret.encode()).decode()
    return secret


def reseal(vault: Vault, webhook: Webhook) -> None:
    webhook.encrypted_secret = vault.cipher.rotate(webhook.encrypted_secret).decode()
    if previous := webhook.encrypted_previous_secret:
        webhook.encrypted_previous_secret = vault.cipher.rotate(previous).decode()


def is_rotating(webhook: Webhook, now: datetime) -> bool:
    return now < (webhook.previous_secret_expires_at or now)


def message_id(delivery: Delivery) -> str:
    """The same on every attempt. It includes the time, so a restored backup does not reuse IDs."""
    return f"msg_{tokens.digest(str(delivery.id), str(delivery.created_at.timestamp()))[:32]}"


def body_of(delivery: Delivery) -> bytes:
    return to_json(
        {
            "type": delivery.type,
            "timestamp": delivery.created_at,
            "sequence": delivery.id,
            "data": delivery.data,
        }
    )


def headers_for(
    vault: Vault, webhook: Webhook, delivery: Delivery, body: bytes, now: datetime
) -> dict[str, str]:
    identifier, timestamp = message_id(delivery), str(int(now.timestamp()))
    signed = f"{identifier}.{timestamp}.".encode() + body
    previous = webhook.encrypted_previous_secret if is_rotating(webhook, now) else None
    signatures = (
        _signature(vault.cipher.decrypt(each).decode(), signed)
        for each in filter(None, (webhook.encrypted_secret, previous))
    )
    return {
        "content-type": "application/json",
        "user-agent": "Stagedoor",
        "webhook-id": identifier,
        "webhook-timestamp": timestamp,
        "webhook-signature": " ".join(signatures),
    }


def _signature(secret: str, signed: bytes) -> str:
    key = base64.b64decode(secret.removeprefix(_PREFIX))
    return f"v1,{base64.b64encode(hmac.digest(key, signed, 'sha256')).decode()}"
