"""Passkeys (WebAuthn). Each verifies its user, so one is a whole sign-in by itself.

A challenge is sealed and not stored, so that showing a page writes nothing. The replay cache lets
it work once.
"""

import base64
import ipaddress
import json
from collections.abc import Sequence
from datetime import timedelta
from urllib.parse import urlsplit

from sqlalchemy import select

from app import tokens
from app.database.transaction import Db
from app.errors import FactorRefused
from app.models import Factor, UsedMessage, User
from app.schemas.factors import PasskeyAnswer
from app.services.base import sealing
from app.services.base.runtime import Runtime
from app.settings import Settings
from app.terms import Json
from app.translation import N_

_LIFETIME = timedelta(hours=1)
_SIGN_IN = "a passkey's sign-in"
_ALGORITHMS = (-7, -8, -257)  # ES256, EdDSA and RS256, as COSE numbers them.


class Unverified(Exception):
    """Its message is for the audit log."""


def _encoded(data: bytes) -> str:
    return base64.urlsafe_b64encode(data).decode().rstrip("=")


def _rp_id(settings: Settings) -> str:
    return urlsplit(settings.base_origin).hostname or ""


def can_work(settings: Settings) -> bool:
    """Browsers need a host name, and HTTPS unless it is localhost."""
    host = _rp_id(settings)
    try:
        ipaddress.ip_address(host)
    except ValueError:
        return settings.is_https or f".{host}".endswith(".localhost")
    return False


def _registration(user: User) -> str:
    return f"a new passkey of user {user.id}"


def _options(rt: Runtime, purpose: str, **options: object) -> Json:
    return {"challenge": sealing.seal(rt, purpose), "timeout": 300_000, **options}


def request_options(rt: Runtime) -> Json:
    """They name no credential, so they reveal no one's existence."""
    return _options(rt, _SIGN_IN, rpId=_rp_id(rt.settings), userVerification="required")


def creation_options(rt: Runtime, user: User, factors: Sequence[Factor]) -> Json:
    # An authenticator keeps one passkey for each handle, and a copy of the site reuses IDs.
    handle = bytes.fromhex(tokens.digest(str(user.id), user.created_at.isoformat()))
    return _options(
        rt,
        _registration(user),
        rp={"id": _rp_id(rt.settings), "name": rt.settings.site_name},
        user={"id": _encoded(handle), "name": user.login_id, "displayName": user.name},
        pubKeyCredParams=[{"type": "public-key", "alg": each} for each in _ALGORITHMS],
        authenticatorSelection={"residentKey": "required", "userVerification": "required"},
        excludeCredentials=[
            {"type": "public-key", "id": each.value.partition(" ")[0]}
            for each in factors
            if each.kind == "passkey"
        ],
    )


def _require_fresh(rt: Runtime, purpose: str, answer: PasskeyAnswer) -> None:
    if sealing.unseal(rt, purpose, answer.challenge, _LIFETIME) is None:
        raise Unverified("The page's challenge was too old, or not ours")


async def _use_up(db: Db, answer: PasskeyAnswer) -> None:
    digest, until = tokens.digest("passkey", answer.challenge), db.clock() + 2 * _LIFETIME
    if not await db.insert_first(UsedMessage, digest=digest, expires_at=until):
        raise Unverified("The challenge had been used")


async def register(rt: Runtime, db: Db, user: User, answer: PasskeyAnswer) -> Factor:
    import webauthn

    try:
        _require_fresh(rt, _registration(user), answer)
        verified = webauthn.verify_registration_response(
            credential=answer.credential,
            expected_challenge=answer.challenge.encode(),
            expected_rp_id=_rp_id(rt.settings),
            expected_origin=rt.settings.base_origin,
            require_user_verification=True,
        )
    except Exception:  # The library lets its parsers' own errors through.
        raise FactorRefused(N_("That passkey could not be added. Try again.")) from None
    name = _encoded(verified.credential_id)
    # Whoever registers chooses the ID, and must not take over another's.
    if await db.scalar(select(Factor.id).filter_by(credential_id=tokens.digest(name))):
        raise FactorRefused(N_("That passkey has been added already."))
    return Factor(
        kind="passkey",
        credential_id=tokens.digest(name),
        value=f"{name} {_encoded(verified.credential_public_key)}",
        counter=verified.sign_count,
    )


async def find(db: Db, answer: PasskeyAnswer) -> Factor | None:
    """The passkey that an answer claims to be from."""
    try:
        digest = tokens.digest(json.loads(answer.credential)["id"])
    except (ValueError, KeyError, TypeError, RecursionError):
        return None
    claimed = select(Factor).filter_by(credential_id=digest)
    return await db.scalar(claimed.execution_options(populate_existing=True))


async def verify(rt: Runtime, db: Db, passkey: Factor, answer: PasskeyAnswer) -> None:
    """The caller has locked its user."""
    import webauthn

    _require_fresh(rt, _SIGN_IN, answer)
    try:
        verified = webauthn.verify_authentication_response(
            credential=answer.credential,
            expected_challenge=answer.challenge.encode(),
            expected_rp_id=_rp_id(rt.settings),
            expected_origin=rt.settings.base_origin,
            credential_public_key=webauthn.base64url_to_bytes(passkey.value.partition(" ")[2]),
            credential_current_sign_count=passkey.counter,
            require_user_verification=True,
        )
    except Exception as error:  # As above.
        raise Unverified(f"The passkey's answer was refused: {error}") from None
    await _use_up(db, answer)
    passkey.counter, passkey.last_used_at = verified.new_sign_count, rt.clock()
