"""Rows as every reader gives them, and finding the header among them."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from itertools import islice

Line = tuple[int, Sequence[str]]
"""A row that is not empty, with the number that an editor shows beside it."""

COLUMNS = (
    "login_id",
    "new_login_id",
    "firstname",
    "lastname",
    "email",
    "permission_group",
    "status",
    "connection",
    "password_hash",
    "expires_at",
)
SEARCHED_ROWS = 30


class NotText(str):
    """A cell that the spreadsheet turned into a date, an error or a rounded number."""


def _plain(heading: str) -> str:
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", heading[:100]).lower())


_SPELLINGS = {_plain(name): name for name in COLUMNS} | {
    "login": "login_id",
    "newlogin": "new_login_id",
    "enddate": "expires_at",
    "emailaddress": "email",
}


def column_of(heading: str) -> str | None:
    return _SPELLINGS.get(_plain(heading))


def likeness(cells: Sequence[str]) -> int:
    """How many of our columns a row names, or 0 if it has no login column."""
    columns = set(map(column_of, cells)) - {None}
    return len(columns) if "login_id" in columns else 0


def best_likeness(lines: Iterable[Line]) -> int:
    return max((likeness(cells) for _, cells in islice(lines, SEARCHED_ROWS)), default=0)
