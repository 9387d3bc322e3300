"""What a cell may hold. Each check returns the value to store, or raises ValueError."""

import re
import unicodedata
from contextlib import suppress
from datetime import datetime
from typing import Any

from pydantic import TypeAdapter, ValidationError

from app.errors import cause_of
from app.models import Site
from app.schemas.common import Moment, Name
from app.schemas.users import Email
from app.services.base import hashing
from app.terms import Status

_NAME: TypeAdapter[str] = TypeAdapter(Name)
_EMAIL: TypeAdapter[str] = TypeAdapter(Email)
_MOMENT: TypeAdapter[datetime] = TypeAdapter(Moment)
_ISO_DATE = re.compile(r"[0-9]{4}-[0-9]{2}-[0-9]{2}(?:$|[ t][0-9]{2}:)")
_ROUNDED = re.compile(r"[0-9][.,][0-9]+E\+[0-9]+")
_STATUSES: dict[str, Status] = {
    "active": "active",
    "act": "active",
    "disabled": "disabled",
    "dis": "disabled",
    "invited": "invited",
    "revoked": "revoked",
}


class CellChecks:
    def __init__(self, site: Site, *, sso_is_on: bool) -> None:
        self._groups = site.group_names
        self._sso_is_on = sso_is_on

    def value(self, column: str, cell: str) -> Any:
        match column:
            case "permission_group":
                return self._group(cell)
            case "status":
                return _status(cell)
            case "connection":
                return _folded(cell)
            case "password_hash":
                return self._hash(cell)
            case "expires_at":
                return _end(cell)
            case "login_id" | "new_login_id" if _ROUNDED.fullmatch(cell):
                raise ValueError("a spreadsheet has rounded this number. Format it as text")
        return _text(_EMAIL if column == "email" else _NAME, cell)

    def _group(self, cell: str) -> str:
        if cell in self._groups:
            return cell
        alike = [name for name in self._groups if _folded(name) == _folded(cell)]
        if len(alike) != 1:
            raise ValueError(f"must be one of {', '.join(self._groups)}")
        return alike[0]

    def _hash(self, cell: str) -> str:
        if self._sso_is_on:
            raise ValueError("passwords cannot be set while single sign-on is on")
        hashing.check_imported(cell)
        return cell


def _folded(word: str) -> str:
    """Japanese keyboards often type Latin letters in full width."""
    return unicodedata.normalize("NFKC", word).lower()


def _status(cell: str) -> Status:
    if status := _STATUSES.get(_folded(cell)):
        return status
    raise ValueError("must be Active or Disabled (or act or dis)")


def _end(cell: str) -> datetime | None:
    if (text := _folded(cell)) == "never":
        return None
    with suppress(ValueError):
        # Nothing looser, since 03/04 is two dates, and a bare number would be a Unix time.
        if _ISO_DATE.match(text):
            return _MOMENT.validate_python(datetime.fromisoformat(text.upper()))
    raise ValueError("must be a time such as 2027-03-31T18:00+09:00, or never")


def _text(kind: TypeAdapter[str], cell: str) -> str:
    if "\ufffd" in cell:
        raise ValueError("has lost a letter (\ufffd) by being saved in the wrong encoding")
    try:
        return kind.validate_python(cell)
    except ValidationError as error:
        raise ValueError(cause_of(error.errors()[0])) from None
