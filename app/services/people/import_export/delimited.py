"""Reading CSV and other delimited text."""

import csv
import io
import re
from collections.abc import Iterator

from app.services.people.import_export.faults import unreadable
from app.services.people.import_export.header import Line, best_likeness

_DECLARED = re.compile(r'"?sep=([^\r\n"])"?[,;\t ]*(?=[\r\n])', re.IGNORECASE)
_DELIMITERS = ",;\t|"
_SEARCHED_CHARACTERS = 64 * 1024


def lines_of(text: str) -> Iterator[Line]:
    text = text.lstrip("\ufeff").rstrip("\x1a")
    if declared := _DECLARED.match(text):
        return _split(text[declared.end() :], declared[1], strict=True)
    start = text[:_SEARCHED_CHARACTERS]
    delimiter = max(_DELIMITERS, key=lambda each: best_likeness(_split(start, each, strict=False)))
    return _split(text, delimiter, strict=True)


def _split(text: str, delimiter: str, *, strict: bool) -> Iterator[Line]:
    # Unless strict, one quote left open would swallow the rest of the file.
    reader = csv.reader(
        io.StringIO(text, newline=""),
        delimiter=delimiter,
        skipinitialspace=delimiter != " ",
        strict=strict,
    )
    line = 1
    try:
        for cells in reader:
            if any(map(str.strip, cells)):
                yield line, cells
            line = reader.line_num + 1
    except csv.Error:
        cause = "a cell opens with a quote and does not end with one, or is far too long"
        raise unreadable(cause, line) from None
