"""The caller's address, user agent and language. They are unverified, so prove no identity."""

from dataclasses import dataclass

from app.languages import Language


@dataclass(frozen=True, slots=True)
class Caller:
    address: str | None
    agent: str = ""
    language: Language | None = None
