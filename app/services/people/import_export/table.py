"""From a file of any kind to rows of named cells."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import chain, islice

from app.errors import FieldError
from app.schemas.import_export import MAX_ROWS
from app.services.base import formulas
from app.services.people.import_export import code_pages, delimited, header
from app.services.people.import_export.exports import COLUMNS, USER_COLUMNS
from app.services.people.import_export.faults import MAX_ERRORS, BadFile, unreadable
from app.services.people.import_export.header import Line, NotText
from app.services.people.import_export.progress import Progress
from app.text import clip, one_line

_ZIP, _OLD_OFFICE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_INVISIBLE = "\u200b\u200e\u200f\u2060\ufeff"
_KEPT_AS_TEXT = re.compile(r'="([^"]*)"')
_NAMED_COLUMNS = 20


@dataclass(slots=True)
class Table:
    rows: list[tuple[int, dict[str, str]]] = field(default_factory=list)
    """Each line's number, and its cells that are not empty."""
    warnings: list[str] = field(default_factory=list)
    errors: list[FieldError] = field(default_factory=list)


def read(data: bytes, encoding: str | None, progress: Progress) -> Table:
    table = Table()
    lines = _lines_of(data, encoding, table.warnings)
    first = list(islice(lines, header.SEARCHED_ROWS))
    if not header.best_likeness(first):
        cause = "no row names a login_id or Login column" if first else "it is empty"
        raise unreadable(cause, first[0][0] if first else None)
    top = max(first, key=lambda line: header.likeness(line[1]))
    columns, headings = _columns(top, table.warnings), top[1]
    if above := first.index(top):
        table.warnings.append(f"Ignored {above} row(s) above the header on line {top[0]}.")

    for line, cells in progress.through("reading", chain(first[above + 1 :], lines)):
        if len(table.rows) == MAX_ROWS:
            raise unreadable(f"has more than the limit of {MAX_ROWS:,} rows. Split it")
        if len(table.errors) >= MAX_ERRORS:
            raise BadFile(*table.errors)
        if cells == headings:  # Reports repeat the header on each page.
            continue
        stated = {name: cells[place] for name, place in columns.items() if place < len(cells)}
        if errors := list(_faults(line, stated, cells[len(headings) :])):
            table.errors += errors
        else:
            table.rows.append((line, {k: text for k, v in stated.items() if (text := _text(v))}))
    return table


def trimmed(text: str) -> str:
    return text.strip().strip(_INVISIBLE).strip()


def _lines_of(data: bytes, encoding: str | None, warnings: list[str]) -> Iterator[Line]:
    if data.startswith(_OLD_OFFICE):
        raise unreadable("is an old .xls, or has a password. Save it as a plain xlsx or CSV")
    if data.startswith(_ZIP):
        from app.services.people.import_export import workbook

        return workbook.lines_of(data, warnings)
    text, doubts = code_pages.decode(data, encoding)
    warnings += doubts
    return delimited.lines_of(text)


def _columns(top: Line, warnings: list[str]) -> dict[str, int]:
    line, headings = top
    # An export's other columns are expected, and the plan says if one of them was edited.
    exported = COLUMNS if set(headings) >= set(USER_COLUMNS) else ()
    columns: dict[str, int] = {}
    ignored = []
    for place, heading in enumerate(headings):
        name = heading if heading in exported else header.column_of(heading)
        if name in columns:
            raise BadFile(FieldError(name, "two columns have this name", line))
        if name:
            columns[name] = place
        elif heading.strip():
            ignored.append(f'"{clip(one_line(heading), 60)}"')
    if ignored:
        rest = len(ignored) - _NAMED_COLUMNS
        names = ", ".join(ignored[:_NAMED_COLUMNS]) + (f" and {rest} more" if rest > 0 else "")
        warnings.append(f"Ignored the unknown column{'s' * (len(ignored) > 1)} {names}.")
    return {name: at for name, at in columns.items() if name in (*header.COLUMNS, "id", "name")}


def _faults(line: int, stated: dict[str, str], beyond: Sequence[str]) -> Iterator[FieldError]:
    if any(map(str.strip, beyond)):
        cause = "has more cells than the header. Put quotes around a cell that holds a separator"
        yield FieldError("row", cause, line)
    for name, cell in stated.items():
        if isinstance(cell, NotText) and name != "expires_at":
            cause = f"the spreadsheet made this {cell}. Format the cell as text, and type it again"
            yield FieldError(name, cause, line)


def _text(cell: str) -> str:
    cell = trimmed(cell)
    if cell.startswith("=") and (kept := _KEPT_AS_TEXT.fullmatch(cell)):
        return kept[1].strip()
    return formulas.unguard(cell)
