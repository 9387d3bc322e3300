"""The draft as one form. Only changed fields are applied, so the YAML and the controls agree."""

import asyncio
from collections.abc import Mapping
from dataclasses import dataclass

from app.errors import FieldError, InvalidInput
from app.schemas.config import ConfigView, RevisionView
from app.schemas.options import Options
from app.services.base.runtime import Runtime
from app.services.config.options_text import read_options, read_typed_options, with_changes
from app.services.config.yaml_writer import REMOVE
from app.services.setup.drafts import controls, drafts, mapping
from app.text import clip

FIELDS = ("certificate", "sso_url", "issuer", "options")


@dataclass(frozen=True, slots=True)
class Submission:
    shown: dict[str, str]
    """The form as it was served."""
    edits: dict[str, str]


def values_of(revision: ConfigView | RevisionView, options: Options) -> dict[str, str]:
    fields = {name: getattr(revision, name) or "" for name in FIELDS}
    metadata = {"url": options.identity_provider.metadata_url or "", "entity_id": ""}
    return fields | metadata | _controls(options)


def _controls(options: Options) -> dict[str, str]:
    return controls.values_of(options) | mapping.values_of(options)


async def read(rt: Runtime, slug: str, number: int, form: Mapping[str, str]) -> Submission:
    """Compare a form with the revision that it was made from."""
    revision = await drafts.get_revision(rt, slug, number)
    shown = values_of(revision, (await asyncio.to_thread(read_options, revision.options)).options)
    typed = {name: text.replace("\r\n", "\n") for name, text in form.items()}
    edits = {
        name: text
        for name, text in typed.items()
        if (name in shown or mapping.is_control(name)) and text != shown.get(name, "")
    }
    return Submission(shown, edits)


def fields_for(submission: Submission) -> dict[str, str | None]:
    """The draft's fields as typed, with each changed control written into the YAML. Slow."""
    shown, edits = submission.shown, submission.edits
    fields = {name: edits.get(name, shown[name]) for name in FIELDS}
    options = read_typed_options(fields["options"]).options
    in_yaml, chosen = _controls(options), {}
    for name, value in edits.items():
        if (name in in_yaml or mapping.is_control(name)) and value != in_yaml.get(name, ""):
            if in_yaml.get(name, "") != shown.get(name, ""):
                cause = "was given one value in the YAML and another in its control; undo either"
                raise InvalidInput(FieldError(f"options.{clip(name, 64)}", cause))
            chosen[name] = value
    changes = {**controls.changes_for(chosen, options), **mapping.changes_for(chosen)}
    if edits.get("url") == "":
        changes["identity_provider", "metadata_url"] = REMOVE
    fields["options"] = with_changes(fields["options"], changes)
    return {name: text if text.strip() else None for name, text in fields.items()}
