"""Authenticator apps (TOTP, RFC 6238)."""

import base64
import secrets
import unicodedata
from dataclasses import dataclass
from datetime import datetime, timedelta

from app import tokens
from app.errors import FactorRefused, FieldError, InvalidInput
from app.models import Factor, User
from app.schemas.factors import NewAuthenticatorApp
from app.services.base import sealing
from app.services.base.runtime import Runtime
from app.translation import N_

_STEP_SECONDS = 30
_TIME_TO_SET_UP = timedelta(hours=12)


@dataclass(frozen=True, slots=True)
class NewSecret:
    """What a page shows, for the app to be set up from."""

    sealed: str
    text: str
    uri: str
    qr_code: str


def _purpose(user: User) -> str:
    return f"a new authenticator app of user {user.id}"


def new_secret(rt: Runtime, user: User, shown_before: str) -> NewSecret:
    """The one that this browser was shown before if possible, as it may have been scanned."""
    import pyotp
    import segno

    secret = sealing.unseal(rt, _purpose(user), shown_before, _TIME_TO_SET_UP / 2)
    if secret is None:
        secret = base64.b32encode(secrets.token_bytes(20)).decode()
        shown_before = sealing.seal(rt, _purpose(user), secret)
    # A colon separates the two in the URI.
    account, issuer = (
        each[:64].replace(":", " ") for each in (user.login_id, rt.settings.site_name)
    )
    uri = pyotp.TOTP(secret).provisioning_uri(name=account, issuer_name=issuer)
    picture = segno.make(uri, error="l").svg_inline(omitsize=True, light="#fff")
    return NewSecret(shown_before, secret, uri, picture)


def register(rt: Runtime, user: User, given: NewAuthenticatorApp) -> Factor:
    if (secret := sealing.unseal(rt, _purpose(user), given.sealed_secret, _TIME_TO_SET_UP)) is None:
        raise FactorRefused(N_("That page was too old. Scan the new code below."))
    if (step := _step_of(secret, given.code, rt.clock())) is None:
        cause = N_("it is wrong. Check your phone's clock, and enter the code that is shown now")
        raise InvalidInput(FieldError("code", cause))
    return Factor(
        kind="totp", value=rt.vault.cipher.encrypt(secret.encode()).decode(), counter=step
    )


def use(rt: Runtime, app: Factor, code: str) -> bool:
    """A code works once, and voids the earlier ones. The caller has locked the user."""
    step = _step_of(rt.vault.cipher.decrypt(app.value).decode(), code, rt.clock())
    if step is None or step <= app.counter:
        return False
    app.counter, app.last_used_at = step, rt.clock()
    return True


def _step_of(secret: str, code: str, now: datetime) -> int | None:
    """The time step that has this code, allowing a phone's clock to be one step off."""
    import pyotp

    # Apps show a space in the middle, and Japanese keyboards type digits in full width.
    digits, generator = "".join(unicodedata.normalize("NFKC", code).split()), pyotp.HOTP(secret)
    current = int(now.timestamp()) // _STEP_SECONDS
    steps = (current + 1, current, current - 1)
    return next((step for step in steps if tokens.same(digits, generator.at(step))), None)
