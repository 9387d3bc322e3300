"""The options as text: checked, with errors at their lines, and rewritten with comments kept."""

import difflib
import json
import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, get_args

from pydantic import ValidationError
from pydantic_core import ErrorDetails
from ruamel.yaml.error import YAMLError

from app.errors import FieldError, InvalidInput, cause_of
from app.saml.certificates import find_private_key
from app.schemas.options import Attribute, Options, Section
from app.services.config import look_alikes, yaml_writer
from app.services.config.yaml_reader import MAX_BYTES, Document, Path, YamlError, read_yaml
from app.services.config.yaml_writer import Changes
from app.text import clip

KEY_PATH = ("service_provider", "private_key")
_MASK = re.compile(r"<hidden key ([0-9a-f]{16})>")
_MAX_ERRORS = 20
_WRONG_TYPES = {
    "bool_type": "must be true or false",
    "int_type": "must be a whole number",
    "string_type": "must be text; put it in quotes",
    "list_type": "must be a list, such as [email, groups]",
    "dict_type": "must be a mapping of `key: value` lines",
    "model_type": "must be a mapping of `key: value` lines",
}


@dataclass(frozen=True, slots=True)
class OptionsText:
    options: Options
    document: Document

    def error(self, path: Path, cause: str) -> InvalidInput:
        return InvalidInput(_field_error(YamlError(cause, self.document.line_of(path), path)))


def read_options(given: str | bytes | Mapping[str, Any]) -> OptionsText:
    """Stored revisions are read with this, so it must accept all that it ever did."""
    try:
        document = read_yaml(given if isinstance(given, str | bytes) else _to_yaml(given))
    except YamlError as error:
        raise InvalidInput(_field_error(error)) from None
    try:
        options = Options.model_validate({} if document.value is None else document.value)
    except ValidationError as invalid:
        faults = [_explain(fault, document) for fault in invalid.errors()[:_MAX_ERRORS]]
        faults.sort(key=lambda fault: fault.line or 0)
        raise InvalidInput(*map(_field_error, faults)) from None
    return OptionsText(options, document)


def read_typed_options(given: str | bytes | Mapping[str, Any]) -> OptionsText:
    """As `read_options`, but an error that a look-alike character caused names that character."""
    try:
        return read_options(given)
    except InvalidInput as invalid:
        slips = look_alikes.behind_a_failure(given) if isinstance(given, str | bytes) else []
        if not slips:
            raise
        explained = {slip.line for slip in slips}
        others = [each for each in invalid.errors if each.line not in explained]
        raise InvalidInput(*map(_field_error, slips), *others) from None


def refuse_look_alikes(given: OptionsText, stored: str) -> None:
    """Look-alikes that are already in the stored text are allowed, so that it can be edited."""
    if slips := look_alikes.taken_as_text(given.document):
        old = look_alikes.taken_as_text(read_yaml(stored))
        if new := [slip for what, slip in slips.items() if what not in old]:
            raise InvalidInput(*map(_field_error, new[:_MAX_ERRORS]))


def look_alike_warnings(source: str) -> list[str]:
    slips = {} if source.isascii() else look_alikes.taken_as_text(read_yaml(source))
    errors = [_field_error(slip) for slip in slips.values()][:_MAX_ERRORS]
    return [f"{error.field}: {error.message}." for error in errors]


def masked_key_id(private_key: str | None) -> str | None:
    match = _MASK.fullmatch(private_key or "")
    return match[1] if match else None


def with_key_masked(given: OptionsText, key_id: str | None) -> str:
    """The text as it may be stored and shown: the same, with no private key anywhere in it."""
    source = given.document.source
    if key_id and masked_key_id(given.options.service_provider.private_key) != key_id:
        start, end = given.document.spans[KEY_PATH]
        written = source[start:end].rstrip()
        comment = re.match(r"[|>]\S*( +#.*)", written)
        mask = f'"<hidden key {key_id}>"{comment[1] if comment else ""}'
        source = source[:start] + mask + source[start + len(written) :]
    if (position := find_private_key(source)) is not None:
        # Count lines in what was given, unless that finds the key that is in its proper place.
        after_mask = key_id and position > given.document.spans[KEY_PATH][0]
        position += len(given.document.source) - len(source) if after_mask else 0
        line = given.document.source.count("\n", 0, position) + 1
        cause = "a private key outside service_provider.private_key would be stored unencrypted"
        raise InvalidInput(_field_error(YamlError(cause, line)))
    return source


def with_values(source: str, section: str, values: Mapping[str, str | None]) -> str:
    """Set some keys of one section, keeping the comments and everything else."""
    current = getattr(read_options(source).options, section)
    changed = {key: value for key, value in values.items() if getattr(current, key) != value}
    return with_changes(source, {(section, key): value for key, value in changed.items()})


def with_changes(source: str, changes: Changes) -> str:
    """Set or remove any keys, keeping the comments and everything else."""
    if not changes:
        return source
    document = read_options(source).document
    try:
        wanted = Options.model_validate(yaml_writer.apply(document.value or {}, changes))
    except ValidationError as invalid:
        faults = invalid.errors()[:_MAX_ERRORS]
        raise InvalidInput(*(_field_error(_explain(f, Document(""))) for f in faults)) from None
    # The writer guesses at types (a key `True`, a value like a date), so its work is checked.
    with suppress(YAMLError, ValueError, InvalidInput):
        if read_options(text := yaml_writer.rewrite(document.source, changes)).options == wanted:
            return text
    names = ", ".join(dict.fromkeys(path[0] for path in changes))
    cause = f"cannot set {names} and keep the rest; quote any name that is like a number or date"
    raise InvalidInput(FieldError("options", cause))


def _to_yaml(given: Mapping[str, Any]) -> str:
    try:
        as_json = json.dumps(given, ensure_ascii=False)
        # JSON is YAML, so text too large to be worth writing out is refused by the reader as it is.
        return as_json if len(as_json) > MAX_BYTES else yaml_writer.dump(given) if given else ""
    except RecursionError:
        raise YamlError("nested too deeply") from None


def _field_error(error: YamlError) -> FieldError:
    # Truncate the YAML key's name, in case it is a line of a pasted private key.
    names = [clip(part, 48) for part in error.path if isinstance(part, str)]
    return FieldError(".".join(["options", *names]), str(error), error.line)


def _explain(fault: ErrorDetails, document: Document) -> YamlError:
    is_bad_key = len(fault["loc"]) == 3 and fault["loc"][-1] == "[key]"
    path: Path = fault["loc"][:2] if is_bad_key else fault["loc"]
    if fault["type"] == "extra_forbidden" or (is_bad_key and path[0] == "attribute_mapping"):
        cause = _unknown_key(path)
    elif fault["input"] is None and path and isinstance(path[-1], int):
        cause = "a dash with nothing after it; put each list item on its dash's own line"
    elif _is_needlessly_quoted(fault):
        cause = f"{_WRONG_TYPES[fault['type']]}, with no quotes"
    elif _is_blank(fault["input"]):
        cause = "a name is empty" if is_bad_key else _no_value(fault)
    else:
        cause = _WRONG_TYPES.get(fault["type"], cause_of(fault))
    return YamlError(cause, document.line_of(path), path)


def _is_needlessly_quoted(fault: ErrorDetails) -> bool:
    pattern = {"bool_type": "true|false", "int_type": "[0-9]{1,18}"}.get(fault["type"])
    return bool(
        pattern and isinstance(given := fault["input"], str) and re.fullmatch(pattern, given)
    )


def _is_blank(value: object) -> bool:
    return value is None or (isinstance(value, str) and not value.strip())


def _no_value(fault: ErrorDetails) -> str:
    kinds = {"bool_type": "true or false", "int_type": "a whole number"}
    wanted = kinds.get(fault["type"]) or fault.get("ctx", {}).get("expected", "one")
    return f"has no value; give {wanted}, or remove the line"


def _known_keys() -> dict[Path, list[str]]:
    known: dict[Path, list[str]] = {
        (): list(Options.model_fields),
        ("attribute_mapping",): list(get_args(Attribute)),
    }
    for name, info in Options.model_fields.items():
        if isinstance(info.annotation, type) and issubclass(info.annotation, Section):
            known[(name,)] = list(info.annotation.model_fields)
    return known


def _unknown_key(path: Path) -> str:
    key, known = clip(str(path[-1]), 48), _known_keys()
    for section, keys in known.items():
        if key in keys:
            place = f"under {section[0]}" if section else "at the top level"
            return f'unknown key "{key}" here; it belongs {place}'
    nearest = difflib.get_close_matches(key, known[path[:-1]], n=1, cutoff=0)
    return f'unknown key "{key}"; did you mean "{nearest[0]}"?'
