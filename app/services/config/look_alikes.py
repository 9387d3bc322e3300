"""Characters that a Japanese keyboard or a word processor puts in place of YAML's own.

They are named and never replaced, because each can also be part of a real name.
"""

import re

from app.services.config.yaml_reader import Document, Unquoted, YamlError, tidy

_MAX_FAULTS = 20
_QUOTES = "\u2018\u2019\u201a\u201c\u201d\u201e\u00ab\u00bb\uff02\uff07"
_NEVER_TRIMMED = ("group_separator", "private_key")

_SPACE = "a full-width space (U+3000); type an ordinary one"
_COLON = "a full-width colon (U+FF1A); type an ordinary colon and a space"
_HASH = "a full-width # (U+FF03) starts no comment; type an ordinary one"
_CURLY = 'curly quotes, which YAML does not take for quotes; type straight ones (")'
_OTHER = "a full-width letter, digit or sign; type it in half-width"

_QUOTED_OR_COMMENT = re.compile(r"""(?<![^ \[{,])(?:"[^"]*"|'[^']*'|#.*)""")
_IN_CURLY_QUOTES = rf"""(?:[{_QUOTES}].*[{_QUOTES}"']|["'][^"']*[{_QUOTES}])"""
_BREAKS_A_LINE = (
    # Between Japanese letters, or before the key's real colon, these are part of a name.
    (re.compile(r"^[^:\uff1a]*\uff1a(?!.*:(?:\s|$))|[{,] *[!-+\--9;-z]+\uff1a"), _COLON),
    (re.compile(r"^ *-?\u3000|[:,\[]\u3000|: +\u3000|\u3000(?:[#:]| *$)"), _SPACE),
    (re.compile(r"^\s*\uff03|[ -~]\s\uff03"), _HASH),
    (re.compile(rf"""(?:^|[:\[{{,-])\s*{_IN_CURLY_QUOTES}\s*(?:$|[:,\]}}])"""), _CURLY),
    (re.compile(r"^ *[\uff0d\u30fc\u2212\u2013\u2022\u30fb]\s"), "a dash that is not the plain -"),
    (re.compile(r"""[\[{].*[a-z"'][\u3001\uff0c]"""), "a full-width comma; type an ordinary one"),
    (re.compile(r"^ *[a-z_]+: +(?:[\uff01-\uff5e]{2,} *$|[\uff3b\uff5b]|[\uff10-\uff19])"), _OTHER),
)


def behind_a_failure(given: str | bytes) -> list[YamlError]:
    """The look-alike characters that may explain why this text could not be parsed."""
    try:
        source = tidy(given)
    except YamlError:
        return []
    faults: list[YamlError] = []
    for number, line in enumerate(source.split("\n"), 1):
        if not line.isascii() and len(line) < 1000:
            bare = _QUOTED_OR_COMMENT.sub(lambda found: "" if found[0][0] == "#" else '""', line)
            faults += [YamlError(why, number) for slip, why in _BREAKS_A_LINE if slip.search(bare)]
    return faults[:_MAX_FAULTS]


def taken_as_text(document: Document) -> dict[tuple[object, ...], YamlError]:
    """Look-alikes that YAML accepts as text, under keys that do not depend on line numbers."""
    return {
        (each.path, each.text): YamlError(
            f"{cause}. To keep the text as it is, put straight quotes around it",
            each.line,
            each.path,
        )
        for each in document.unquoted
        if (cause := _slip_in(each))
    }


def _slip_in(written: Unquoted) -> str | None:
    text = written.text.strip()
    if text and text != written.text and written.path[-1] in _NEVER_TRIMMED:
        return _SPACE
    if len(text) < 2:
        return None
    if text[0] in _QUOTES and text[-1] in f"{_QUOTES}\"'":
        return _CURLY
    if text[0] in "\"'#" or "\u3000#" in text:
        return _SPACE
    if text[0] == "\uff03" or (not written.is_key and re.search(r"\s\uff03", text)):
        return _HASH
    return _OTHER if text == "\uff04NameID" else None
