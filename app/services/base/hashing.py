"""Password hashing with Argon2id, in its own thread so that it never blocks the event loop."""

import asyncio
import base64
import re
import unicodedata
from concurrent.futures import ThreadPoolExecutor
from typing import Self

import argon2

# One of OWASP's equivalent profiles. The library's own takes 64 MiB, too much for a small worker.
_ARGON2 = argon2.PasswordHasher(time_cost=3, memory_cost=12 * 1024, parallelism=1)
_OUR_FORM = f"$argon2id$v=19$m={_ARGON2.memory_cost},t={_ARGON2.time_cost},p={_ARGON2.parallelism}$"
# Costs as much to check as a real hash, but matches no password.
_DECOY = f"{_OUR_FORM}{'A' * 22}${'A' * 43}"

_BCRYPT_HASH = re.compile(r"\$2[aby]\$([0-9]{2})\$[./A-Za-z0-9]{21}[.Oeu][./A-Za-z0-9]{31}")
_ARGON2_HASH = re.compile(
    r"\$argon2(?:id|i|d)\$(?:v=(?:16|19)\$)?m=([1-9][0-9]{0,9}),t=([1-9][0-9]{0,9}),"
    r"p=([1-9][0-9]{0,9})\$([A-Za-z0-9+/]{11,128})\$([A-Za-z0-9+/]{16,172})"
)
_BCRYPT_READS_BYTES = 72


def check_imported(stored: str) -> None:
    """Raise ValueError unless we can verify this hash, and cheaply.

    Anyone can make us verify it by guessing a password, so its cost is capped.
    """
    if found := _BCRYPT_HASH.fullmatch(stored):
        if not 4 <= int(found[1]) <= 14:
            raise ValueError("bcrypt's cost must be from 4 to 14")
    elif (found := _ARGON2_HASH.fullmatch(stored)) and all(map(_is_base64, found.group(4, 5))):
        kib, passes, lanes = map(int, found.group(1, 2, 3))
        if not (8 * lanes <= kib <= 131072 and passes <= 10 and lanes <= 16):
            raise ValueError("Argon2's costs must be within m=131072, t=10 and p=16")
    else:
        raise ValueError("must be a whole bcrypt ($2b$…) or Argon2 ($argon2id$…) hash")


def _is_base64(unpadded: str) -> bool:
    """Argon2 accepts only canonical base64."""
    padded = (unpadded + "=" * (-len(unpadded) % 4)).encode()
    return len(unpadded) % 4 != 1 and base64.b64encode(base64.b64decode(padded)) == padded


def is_our_own(stored: str) -> bool:
    return stored.startswith(_OUR_FORM)


class PasswordHasher:
    """Runs one hash at a time in each worker, which bounds the memory and CPU used."""

    def __init__(self) -> None:
        self.turn = asyncio.Lock()
        self._thread = ThreadPoolExecutor(1, thread_name_prefix="argon2")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._thread.shutdown()

    async def hash(self, password: str) -> str:
        return await asyncio.wrap_future(self._thread.submit(_ARGON2.hash, _bytes(password)))

    async def matches(self, stored: str | None, password: str) -> bool:
        """With no hash stored, a decoy is checked, to prevent user enumeration by timing."""
        return await asyncio.wrap_future(self._thread.submit(self._matches, stored, password))

    def _matches(self, stored: str | None, password: str) -> bool:
        # Also try the password unnormalised, as an imported hash was probably made from that.
        spellings = dict.fromkeys((_bytes(password), password.encode(errors="surrogatepass")))
        return any(_verify(stored or _DECOY, spelling) for spelling in spellings)


def _verify(stored: str, password: bytes) -> bool:
    if stored.startswith("$2"):
        import bcrypt  # Few sites have any.

        return bcrypt.checkpw(password[:_BCRYPT_READS_BYTES], stored.encode())
    try:
        return _ARGON2.verify(stored, password)
    except argon2.exceptions.VerifyMismatchError:
        return False


def _bytes(password: str) -> bytes:
    # Keyboards encode the same accented or full-width letter in different ways.
    return unicodedata.normalize("NFKC", password).encode(errors="surrogatepass")
