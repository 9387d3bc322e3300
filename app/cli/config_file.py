"""The configuration as one YAML file: what `config show` writes and `config apply` reads."""

import difflib
import json
import textwrap
from itertools import takewhile
from pathlib import Path
from typing import Any

from app.cli.output import Failure, read_file
from app.schemas.config import ConfigView
from app.schemas.options import Options
from app.services.config import look_alikes
from app.services.config.yaml_reader import Document, YamlError, read_yaml

FIELDS = ("certificate", "sso_url", "issuer", "options")


def render(draft: dict[str, Any]) -> str:
    return "".join(
        f"{name}: {_block(draft[name])}"
        if draft[name] is not None and name in ("certificate", "options")
        else f"{name}: {json.dumps(draft[name], ensure_ascii=False)}\n"
        for name in FIELDS
    )


def _block(text: str) -> str:
    """A YAML block that reads back as exactly this text, and to which lines can be added."""
    indent = "2" if text[:1].isspace() else ""
    ending = "+" if text.endswith("\n\n") or text == "\n" else "" if text[-1:] in "\n" else "-"
    lines = text.removesuffix("\n").split("\n") if text else []
    return f"|{indent}{ending}\n" + "".join(f"  {line}\n" if line else "\n" for line in lines)


def difference(before: dict[str, Any], after: dict[str, Any], file: Path) -> str:
    old, new = render(before).splitlines(), render(after).splitlines()
    return "\n".join(difflib.unified_diff(old, new, "draft", str(file), lineterm=""))


def read(file: Path) -> tuple[dict[str, Any], int]:
    """The fields that the file sets, and how many of its lines stand above the options."""
    data = read_file(file)
    try:
        return _fields(read_yaml(data))
    except YamlError as error:
        faults = look_alikes.behind_a_failure(data)
        if error.line not in {slip.line for slip in faults}:
            faults.append(error)
        raise Failure(f"{file}: {'; '.join(map(str, faults))}") from None


def _fields(document: Document) -> tuple[dict[str, Any], int]:
    given = document.value
    if given is None:
        raise YamlError('it is empty; to clear the options, write `options: ""`')
    if not isinstance(given, dict):
        raise YamlError(f"expected a mapping with any of {', '.join(FIELDS)}")
    if given.keys() & Options.model_fields.keys() and not given.keys() & set(FIELDS):
        return {"options": document.source}, 0
    if unknown := [key for key in given if key not in ConfigView.model_fields]:
        key = unknown[0]
        nearest = difflib.get_close_matches(key, [*FIELDS, *Options.model_fields], n=1, cutoff=0)[0]
        hint = (
            "it belongs under options"
            if key in Options.model_fields
            else f'did you mean "{nearest}"?'
        )
        raise YamlError(f'unknown key "{key[:48]}"; {hint}', document.lines[(key,)])
    for slip in look_alikes.taken_as_text(document).values():
        if slip.path[0] != "options":  # The service validates the options.
            raise slip
    fields = {name: given[name] for name in FIELDS if name in given}
    if isinstance(fields.get("options"), dict):
        fields["options"] = _written_options(document) or fields["options"]
    return fields, document.lines.get(("options",), 0)


def _written_options(document: Document) -> str | None:
    """The lines under `options:` as they were written, so that their comments are kept."""
    below = document.source.split("\n")[document.lines[("options",)] :]
    inside = takewhile(lambda line: not line or line[0] in " #", below)
    text = textwrap.dedent("\n".join(f"  {x}" if x.startswith("#") else x for x in inside))
    try:
        is_whole = read_yaml(text).value == document.value["options"]
    except YamlError:
        is_whole = False
    return f"{text.rstrip()}\n" if is_whole else None
