"""Keeping a spreadsheet from running a cell, in a way that an import can undo."""

import re

# Where lists are separated by semicolons, a spreadsheet begins a new cell after each one.
_START = r"(?:^|(?<=[;\t\r\n]))"
# Apostrophes that were there already get one more, so that taking one off is always right.
_FORMULA = r"""(?=['" ]*[-=+@\uff0d\uff1d\uff0b\uff20])"""
_UNGUARDED = re.compile(_START + _FORMULA)
_GUARDED = re.compile(f"{_START}'{_FORMULA}")


def guard(cell: str) -> str:
    return _UNGUARDED.sub("'", cell)


def unguard(cell: str) -> str:
    return _GUARDED.sub("", cell) if "'" in cell else cell
