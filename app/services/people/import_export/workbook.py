"""Reading xlsx. It is imported on first use, so that openpyxl loads only when needed."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing
from itertools import islice
from typing import Any

import openpyxl

from app.services.people.import_export.faults import BadFile, unreadable
from app.services.people.import_export.header import Line, NotText, best_likeness

MAX_UNPACKED_BYTES = 100 * 1024 * 1024
_MAX_WHOLE_PART_BYTES = 10 * 1024 * 1024
_STREAMED_PART = re.compile(r"xl/(worksheets/[^/]+\.xml|sharedStrings\.xml|media/.+)")
_LAST_ROW = 1_048_576
_LAST_COLUMN = 256

# openpyxl warns of each feature that it would lose on saving, and we never save.
warnings.filterwarnings("ignore", module="openpyxl")


def lines_of(data: bytes, notes: list[str]) -> Iterator[Line]:
    try:
        _check_size(data)
        book = openpyxl.load_workbook(
            io.BytesIO(data), read_only=True, data_only=True, keep_links=False
        )
        with closing(book):
            shown = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
            sheet = next((each for each in shown if best_likeness(_lines(each))), shown[0])
            if len(shown) > 1:
                notes.append(f'Of {len(shown)} sheets, only "{sheet.title}" was read.')
            yield from _lines(sheet)
    except BadFile:
        raise
    except Exception:  # A damaged workbook can make its reader raise anything.
        raise unreadable("damaged, or not an xlsx workbook. Save it as xlsx or CSV") from None


def _check_size(data: bytes) -> None:
    """Refuse a zip bomb. The declared sizes are reliable, since zipfile unpacks no more."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        parts = archive.infolist()
    if sum(part.file_size for part in parts) > MAX_UNPACKED_BYTES:
        raise unreadable(f"unpacks to more than the limit of {MAX_UNPACKED_BYTES >> 20} MiB")
    whole = (part.file_size for part in parts if not _STREAMED_PART.fullmatch(part.filename))
    if sum(whole) > _MAX_WHOLE_PART_BYTES:
        limit = f"the limit of {_MAX_WHOLE_PART_BYTES >> 20} MiB"
        raise unreadable(f"its styles and other extras unpack to more than {limit}. Save it as CSV")


def _lines(sheet: Any) -> Iterator[Line]:
    sheet.reset_dimensions()  # Some programs state too few rows.
    for line, row in enumerate(islice(sheet.iter_rows(), _LAST_ROW), 1):
        cells = [_text(cell) for cell in row[:_LAST_COLUMN]]
        if any(map(str.strip, cells)):
            yield line, cells


def _text(cell: Any) -> str:
    value = cell.value
    if value is None:
        return ""
    if cell.data_type in ("e", "d"):
        return NotText(value)
    if cell.data_type != "n":
        return str(value)
    if abs(value) >= 1e15:  # A spreadsheet keeps 15 digits.
        return NotText(value)
    if value != int(value):
        return str(value)
    # 417, formatted as 00000, is the 00417 that its author sees.
    zeros = re.fullmatch(r"(0+)(_.)?", cell.number_format or "")
    return str(int(value)).zfill(len(zeros[1]) if zeros else 0)
