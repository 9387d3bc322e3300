"""Passwords that another system hashed."""

import asyncio

import argon2
import bcrypt
import pytest

from app.services.base import hashing
from tests.support.clients import ok, refusal
from tests.support.imports import faults, send

PASSWORD = "\uff50assword " * 8  # Not in our normal form, and longer than bcrypt reads.
BCRYPT = bcrypt.hashpw(PASSWORD.encode()[:72], bcrypt.gensalt(4)).decode()
ARGON2 = argon2.PasswordHasher(1, 64, 2, type=argon2.Type.I).hash(PASSWORD)


def file_with(stored):
    return f'login,email,password_hash\nada,ada@example.com,"{stored}"'


@pytest.mark.parametrize("stored", [BCRYPT.replace("$2b$", "$2y$"), ARGON2], ids=["php", "argon2"])
async def test_it_becomes_our_own_at_the_first_sign_in(start, stored):
    one, other = await start(), await start()
    ok(await send(one, file_with(stored)))
    assert refusal(await one.password_sign_in("ada", "wrong")) == (401, "invalid_credentials")
    assert stored in await one.everything_stored()
    grants = await asyncio.gather(*(at.password_sign_in("ada", PASSWORD) for at in (one, other)))
    assert [await one.is_live(ok(grant)["token"]) for grant in grants] == [True, True]
    everything = await one.everything_stored()
    assert (stored in everything, "$argon2id$v=19$m=12288," in everything) == (False, True)
    ok(await one.password_sign_in("ada", PASSWORD))


@pytest.mark.parametrize(
    "stored",
    [
        BCRYPT.replace("$04$", "$15$"),
        BCRYPT.replace("$04$", "$03$"),
        BCRYPT[:-1],
        BCRYPT[:28] + "z" + BCRYPT[29:],
        ARGON2.replace("m=64", "m=131073"),
        ARGON2.replace("m=64", "m=8"),
        ARGON2.replace("t=1", "t=11"),
        ARGON2.replace("m=64,t=1,p=2", "m=1024,t=1,p=17"),
        ARGON2[:-1] + "B",
        "5f4dcc3b5aa765d61d8327deb882cf99",
    ],
    ids=range(10),
)
def test_a_costly_or_broken_hash_is_refused(stored):
    with pytest.raises(ValueError, match="must be"):
        hashing.check_imported(stored)


async def test_none_is_taken_under_sso(sso):
    assert faults(await send(sso, file_with(BCRYPT))) == [(2, "password_hash")]
