"""Errors that reject an import file."""

from app.errors import FieldError, InvalidInput

MAX_ERRORS = 1000
_IN_THE_DETAIL = 3


class BadFile(InvalidInput):
    def __init__(self, *errors: FieldError) -> None:
        super().__init__(*errors)
        causes = [
            f"{f'line {error.line}, ' if error.line else ''}{error.field}: {error.message}"
            for error in errors[:_IN_THE_DETAIL]
        ]
        if len(errors) > len(causes):
            at_least = "at least " if len(errors) >= MAX_ERRORS else ""
            causes.append(f"and {at_least}{len(errors) - len(causes)} more")
        self.detail = f"Nothing was imported. {'; '.join(causes)}"


def unreadable(cause: str, line: int | None = None) -> BadFile:
    return BadFile(FieldError("file", cause, line))
