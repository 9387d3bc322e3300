"""Decoding a file that may be in an undeclared legacy code page.

A statistical detector always gives an answer, and a few names are too little data for one. So a
code page is accepted only if the file gives plausible names in it, and not in the other.
"""

import codecs
import re

from app import text
from app.errors import FieldError
from app.services.people.import_export.faults import BadFile

_JAPANESE, _WESTERN = "cp932", "windows-1252"
# Spreadsheets say Shift JIS or Latin-1, but write Microsoft's supersets of them.
_MEANT = {"shift_jis": _JAPANESE, "iso8859-1": _WESTERN, "utf-8": "utf-8-sig"}
_ACCEPTED = re.compile(r"utf-(8|16|32).*|cp\d+|iso8859-\d+|mac-.+|euc_..|gb.+|big5|koi8-.|ascii")
_MARKS = (codecs.BOM_UTF8, codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)

# Text in another code page, decoded as windows-1252, mixes letters of different languages.
_ALPHABETS = [
    frozenset(letters)
    for letters in (
        "àâæçéèêëîïôœùûüÿ",
        "äöüßé",
        "áéíóúüñç",
        "áàâãçéêíóôõúü",
        "àèéìíïòóùúç",
        "æøåéü",
        "åäöõéüšž",
        "áðéíóúýþæö",
        "šžáéíóúý",
    )
]
_PUNCTUATION = re.compile(
    r"(?<=\b[A-Za-z])[\u2019\xb4](?=\w)|(?<=[A-Za-z])\u2019(?=[A-Z]|s\b)|\xa0"
    r"|(?<!\S)[\u2013\u2014€£§°©®«»…•](?![^\s\d,;])|(?<=\d)[\u2013°€]|“(?=[ -~]+”)|(?<=[!-~])”"
)
_WORD = re.compile(r"[A-Za-z\x80-\U0010ffff]+")
_FOREIGN_RUN = re.compile(r"([a-z]?)([^\x00-\x7f]+)(?=([a-z]?))")
_HALF_WIDTH = re.compile("[\uff61-\uff9f]")
_LAST_COMMON_KANJI = b"\x98\x72"


def decode(data: bytes, encoding: str | None) -> tuple[str, list[str]]:
    """The text, and a warning if its code page had to be inferred."""
    if encoding and not data.startswith(_MARKS):
        try:
            return data.decode(_codec(encoding)), []
        except UnicodeError as error:
            raise _refusal(f"the file is not {encoding}", data, error) from None
    try:
        return text.decode(data), []
    except UnicodeDecodeError as error:
        if data.startswith(_MARKS) or b"\0" in data[:2]:
            raise _refusal(f"the file is damaged {error.encoding}", data, error) from None
        return _infer(data, error)


def _codec(encoding: str) -> str:
    try:
        name = codecs.lookup(encoding.lower().replace("windows-31j", _JAPANESE)).name
    except (LookupError, ValueError):
        name = ""
    if name not in _MEANT and not _ACCEPTED.fullmatch(name):
        cause = f"must name a code page, such as utf-8, {_JAPANESE} or {_WESTERN}"
        raise BadFile(FieldError("encoding", cause))
    return _MEANT.get(name, name)


def _infer(data: bytes, error: UnicodeDecodeError) -> tuple[str, list[str]]:
    readings, likely = {}, []
    for name, is_likely in ((_JAPANESE, _reads_as_japanese), (_WESTERN, _reads_as_western)):
        try:
            readings[name] = data.decode(name)
        except UnicodeDecodeError:
            continue
        if is_likely(readings[name]):
            likely.append(name)
    if len(likely) == 1:
        reading = readings[likely[0]]
        warning = (
            f'The file was read as {likely[0]}, as in "{_sample(reading)}". '
            "If that looks wrong, name the encoding."
        )
        return reading, [warning]
    samples = "".join(f'; as {name} it has "{_sample(each)}"' for name, each in readings.items())
    cause = f"in doubt{samples}. Name the encoding, or save the file as CSV UTF-8 or xlsx"
    raise _refusal(cause, data, error)


def _reads_as_western(reading: str) -> bool:
    words = set(_WORD.findall(_PUNCTUATION.sub(" ", reading)))
    return all(word.isascii() or _is_western(word) for word in words)


def _is_western(word: str) -> bool:
    accented = [letter for letter in word.lower() if not letter.isascii()]
    has_odd_capital = not word.replace("ß", "").isupper() and any(
        letter.isupper() and not letter.isascii() for letter in word[1:]
    )
    return (
        (len(accented) < len(word) or word in ("à", "é", "À", "É", "Ó", "Å"))
        and not has_odd_capital
        and any(alphabet.issuperset(accented) for alphabet in _ALPHABETS)
    )


def _reads_as_japanese(reading: str) -> bool:
    """Other code pages come out as rare kanji, half-width kana, or kanji inside Latin words."""
    runs = set(_FOREIGN_RUN.findall(reading))
    inside_words = sum(bool(before or after) for before, _, after in runs)
    letters = _HALF_WIDTH.sub("", "".join(run for _, run, _ in runs))
    common = sum(b"\x81" < letter.encode(_JAPANESE) <= _LAST_COMMON_KANJI for letter in letters)
    return inside_words * 4 < len(runs) and common * 2 > len(letters)


def _sample(reading: str) -> str:
    found = re.search(r"[A-Za-z]{0,20}[^\x00-\x7f][^,;\t\r\n\"]{0,20}", reading)
    return text.one_line(found[0]) if found else ""


def _refusal(cause: str, data: bytes, error: UnicodeError) -> BadFile:
    line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
    return BadFile(FieldError("encoding", cause, line))
