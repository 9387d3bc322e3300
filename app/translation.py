"""Putting English text into another language, from the gettext catalogues in `locales/`.

As usual with gettext, a message's key is its English text with the `{placeholders}` left in.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cache
from importlib.resources import files

from app.languages import Language


class Translatable(str):
    """English text, as JSON answers and logs need it, that keeps its key and values for a page.

    Joining, slicing or formatting it gives a plain `str`, which a page shows in English.
    """

    key: str
    values: Mapping[str, object]

    @classmethod
    def of(cls, english: str, key: str, values: Mapping[str, object]) -> "Translatable":
        text = cls(english)
        text.key, text.values = key, values
        return text


def N_(key: str, /, **values: object) -> Translatable:
    """Mark text to be translated later, if a page shows it. gettext's tools know this name."""
    return Translatable.of(_filled(key, values), key, values)


@dataclass(frozen=True, slots=True)
class Translator:
    """A template's `_`. Text that it does not know stays in English."""

    language: Language
    texts: dict[str, str] = field(default_factory=dict)

    def __call__(self, text: str, /, **values: object) -> str:
        """Translate, then fill in each `{name}`."""
        if isinstance(text, Translatable):
            translated = self.texts.get(text.key)
            return _filled(translated, text.values) if translated else text
        return _filled(self.texts.get(text, text), values)


def _filled(template: str, values: Mapping[str, object]) -> str:
    return template.format_map(values) if values else template


@cache
def translator(language: Language) -> Translator:
    if language == "en":
        return Translator(language)
    from babel.messages.pofile import read_po  # A studio that works in English never loads it.

    with (files("app") / "locales" / f"{language}.po").open("rb") as file:
        texts = {
            str(each.id): str(each.string) for each in read_po(file) if each.id and each.string
        }
    return Translator(language, texts)
