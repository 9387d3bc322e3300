"""The one list of checks that the ACS, the test report, the event log and `inspect` show."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NoReturn

from app.text import clip
from app.translation import Translatable


@dataclass(slots=True)
class Check:
    name: str
    passed: bool
    expected: str
    found: str
    advice: str | None = None


class Refusal(Exception):
    """A failed check. Its detail is for admins; `public_detail` is all that the sender learns."""

    def __init__(
        self,
        name: str,
        expected: str,
        found: str,
        advice: str,
        *,
        code: str = "invalid_response",
        public_detail: Translatable | None = None,
    ) -> None:
        super().__init__(name)
        self.check = Check(name, False, clip(expected, 1200), clip(found, 600), clip(advice, 2000))
        self.code = code
        self.public_detail = public_detail

    @property
    def summary(self) -> str:
        return f"Failed the {self.check.name} check: {self.check.found}"


@dataclass(slots=True)
class Findings:
    """What was learnt about one message, kept whether or not it is accepted."""

    checks: list[Check] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    name_id: str | None = None
    attributes: dict[str, list[str]] = field(default_factory=dict)
    verified: bool = False
    """Until this is true, `name_id` and `attributes` are only what the sender claims."""
    _first_refusal: Refusal | None = None

    def passed(self, name: str, expected: str, found: str | None = None) -> None:
        self.checks.append(Check(name, True, expected, expected if found is None else clip(found)))

    def failed(self, refusal: Refusal) -> None:
        """Note a failure and go on, so that an admin sees every fault in one try."""
        # Its frames hold the parsed message, in a cycle that only a rare collection would free.
        refusal.__traceback__ = refusal.__context__ = None
        if refusal.check not in self.checks:
            self.checks.append(refusal.check)
        self._first_refusal = self._first_refusal or refusal

    def refuse(self, refusal: Refusal) -> NoReturn:
        self.failed(refusal)
        raise refusal

    def adopt(self, attempt: "Findings") -> None:
        self.checks += attempt.checks
        self._first_refusal = self._first_refusal or attempt._first_refusal

    def checkpoint(self) -> Callable[[], None]:
        """Gives a function that forgets the checks and warnings made after now."""
        checks, warnings, refusal = len(self.checks), len(self.warnings), self._first_refusal

        def go_back() -> None:
            del self.checks[checks:], self.warnings[warnings:]
            self._first_refusal = refusal

        return go_back

    def stop_if_failed(self) -> None:
        if self._first_refusal:
            raise self._first_refusal

    def warn(self, warning: str) -> None:
        if (warning := clip(warning, 1000)) not in self.warnings:
            self.warnings.append(warning)
