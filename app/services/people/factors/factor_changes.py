"""Adding and removing a locked user's factors. Each change is an event, and is mailed to them."""

from collections.abc import Sequence
from dataclasses import dataclass

from app.database.transaction import Db
from app.errors import FactorRefused
from app.models import Factor, Site, User
from app.schemas.factors import NewAuthenticatorApp, NewFactor, PasskeyAnswer
from app.services.base import audit, tickets
from app.services.base.audit import Actor
from app.services.base.callers import Caller
from app.services.base.runtime import Runtime
from app.services.delivery.mail import outbox
from app.services.people import changes, membership
from app.services.people.credentials import local_sign_in
from app.services.people.factors import passkeys, recovery_codes, stored_factors, totp
from app.services.sessions import sessions, user_agents
from app.terms import Json
from app.translation import N_

_MAX_PASSKEYS = 20
_NAMES = {"passkey": "a passkey", "totp": "an authenticator app"}


@dataclass(frozen=True, slots=True)
class Choices:
    """The factors that someone can add."""

    login_id: str
    passkey: Json | None
    app: totp.NewSecret | None
    needs_password: bool
    min_password_length: int


async def choices(rt: Runtime, db: Db, site: Site, user: User, shown_secret: str) -> Choices:
    factors = await stored_factors.of(db, user.id)
    may_add_app = await _may_add_app(rt, db, site, user, factors)
    return Choices(
        user.login_id,
        passkeys.creation_options(rt, user, factors) if passkeys.can_work(rt.settings) else None,
        totp.new_secret(rt, user, shown_secret) if may_add_app else None,
        needs_password=user.password_hash is None,
        min_password_length=site.min_password_length,
    )


async def _may_add_app(
    rt: Runtime, db: Db, site: Site, user: User, factors: Sequence[Factor]
) -> bool:
    has_one = any(each.kind == "totp" for each in factors)
    return not has_one and await local_sign_in.applies_to(rt, db, site, user)


async def hash_password(rt: Runtime, new: NewFactor) -> str | None:
    """Slow, so call it before the transaction."""
    password = new.password if isinstance(new, NewAuthenticatorApp) else None
    return await rt.hasher.hash(password) if password else None


async def add(
    rt: Runtime,
    db: Db,
    site: Site,
    user: User,
    new: NewFactor,
    password_hash: str | None,
    caller: Caller,
) -> list[str]:
    """Returns their recovery codes, if they had none."""
    factors = await stored_factors.of(db, user.id)
    if isinstance(new, PasskeyAnswer):
        if sum(each.kind == "passkey" for each in factors) >= _MAX_PASSKEYS:
            raise FactorRefused(N_("You have too many passkeys. Remove one first."))
        factor = await passkeys.register(rt, db, user, new)
        factor.name = user_agents.describe(caller.agent)
    elif await _may_add_app(rt, db, site, user, factors):
        factor = totp.register(rt, user, new)
        if user.password_hash is None:
            membership.check_password(site, new.password or "")
            assert password_hash is not None
            changes.give_first_password(db, user, password_hash)
    else:
        raise FactorRefused(N_("An authenticator app cannot be added to this account."))
    factor.user_id, factor.created_at = user.id, rt.clock()
    db.add(factor)
    await tickets.void_links(db, [user.id])
    await _tell(rt, db, user, f"{factor.kind}_added", f"Added {_NAMES[factor.kind]}", caller)
    # They work only with a password, which someone with emergency access does not use.
    is_due = not any(each.kind == "recovery_code" for each in factors)
    if is_due and await local_sign_in.applies_to(rt, db, site, user):
        return await recovery_codes.renew(db, user.id)
    return []


async def remove(
    rt: Runtime, db: Db, site: Site, user: User, factor_id: int, caller: Caller
) -> None:
    factors = [each for each in await stored_factors.of(db, user.id) if each.kind in _NAMES]
    if (factor := next((each for each in factors if each.id == factor_id), None)) is None:
        return  # Another tab has removed it.
    if len(factors) > 1:
        await db.delete(factor)
    elif local_sign_in.needs_a_factor(site, user) and await local_sign_in.applies_to(
        rt, db, site, user
    ):
        raise FactorRefused(N_("You need at least one. Add another before you remove this one."))
    else:
        await stored_factors.delete_all(db, [user.id])
    await _tell(rt, db, user, f"{factor.kind}_removed", f"Removed {_NAMES[factor.kind]}", caller)


async def renew_recovery_codes(rt: Runtime, db: Db, user: User, caller: Caller) -> list[str]:
    if not await stored_factors.of(db, user.id):
        raise FactorRefused(N_("Add a passkey or an authenticator app first."))
    await _tell(rt, db, user, "recovery_codes_renewed", "Made new recovery codes", caller)
    return await recovery_codes.renew(db, user.id)


async def reset(rt: Runtime, db: Db, user: User, actor: Actor, *, is_guest: bool) -> None:
    """A lost device may be signed in, so their sessions end. A guest is invited afresh."""
    if not await stored_factors.of(db, user.id):
        return
    await stored_factors.delete_all(db, [user.id])
    await sessions.end_all(db, user.id)
    await tickets.void_links(db, [user.id])
    await stored_factors.mail_change(db, user, "reset")
    if is_guest:
        await changes.change(rt, db, user, {"password_hash": None})
        await outbox.queue(db, "invitation", User.id == user.id, rt.clock())
    summary = f"Reset the second factors of {user.login_id}"
    audit.record_change(rt, db, actor, "factors_changed", summary, user=user)


async def _tell(rt: Runtime, db: Db, user: User, change: str, summary: str, caller: Caller) -> None:
    await stored_factors.mail_change(db, user, change)
    audit.record(rt, db, "factors_changed", summary, user=user, address=caller.address)
