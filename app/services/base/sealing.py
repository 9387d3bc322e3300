"""Values that a browser holds for us for a while. It can neither read nor make one."""

from datetime import timedelta

from cryptography.fernet import InvalidToken

from app.services.base.runtime import Runtime


def seal(rt: Runtime, purpose: str, value: str = "") -> str:
    now = int(rt.clock().timestamp())
    return rt.vault.cipher.encrypt_at_time(f"{purpose}\0{value}".encode(), now).decode()


def unseal(rt: Runtime, purpose: str, sealed: str, lifetime: timedelta) -> str | None:
    """None if it is not ours, is too old, or was sealed for another purpose."""
    seconds, now = int(lifetime.total_seconds()), int(rt.clock().timestamp())
    try:
        plain = rt.vault.cipher.decrypt_at_time(sealed, seconds, now).decode()
    except (InvalidToken, ValueError):
        return None
    sealed_for, _, value = plain.partition("\0")
    return value if sealed_for == purpose else None
