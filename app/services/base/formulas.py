"""Escaping cells against formula injection (CSV injection), in a way that an import undoes."""

import re

# Where lists are separated by semicolons, a spreadsheet begins a new cell after each one.
_START = r"(?:^|(?<=[;\t\r\n]))"
# A formula that already starts with apostrophes gets one more, so unescaping always removes one.
_FORMULA = r"""(?=['" ]*[-=+@\uff0d\uff1d\uff0b\uff20])"""
_UNGUARDED = re.compile(_START + _FORMULA)
_GUARDED = re.compile(f"{_START}'{_FORMULA}")


def guard(cell: str) -> str:
    return _UNGUARDED.sub("'", cell)


def unguard(cell: str) -> str:
    return _GUARDED.sub("", cell) if "'" in cell else cell
