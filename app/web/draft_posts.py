"""Saving the draft's form, whichever of its buttons was pressed."""

import asyncio
from collections.abc import Mapping
from dataclasses import dataclass, field

from app.errors import FieldError, InvalidInput, NotFound, RevisionConflict
from app.schemas.config import ConfigPut, ConfigView, MetadataImport
from app.services.base.audit import Actor
from app.services.base.runtime import Runtime
from app.services.setup.drafts import config_view, draft_form, drafts, metadata_import
from app.services.setup.drafts.draft_form import Submission
from app.services.setup.drafts.drafts import DraftEdit
from app.web.forms import parse_form

_OF_AN_IMPORT = ("url", "entity_id")
_OVERTAKEN = (
    "The draft changed while you were editing, so nothing was saved. Your edits are still in the "
    "form. Check them against what changed, and save again: where both differ, yours will win."
)


def shown_revision(form: Mapping[str, str]) -> int | None:
    shown = form.get("revision", "")
    return int(shown) if shown.isdecimal() and len(shown) < 10 else None


@dataclass(slots=True)
class DraftPost:
    """After a failure, it holds the unsaved edits and the revision that they were made on."""

    rt: Runtime
    connection: str
    actor: Actor
    form: Mapping[str, str]
    metadata: bytes | None
    revision: int | None = None
    unsaved: dict[str, str] = field(default_factory=dict)
    has_imported: bool = False

    async def save(self, *, must_import: bool = False) -> ConfigView:
        """Save the edits. Then import, if a file was chosen or the metadata's URL is new."""
        submission = await self._read()
        imports = must_import or bool(self.metadata or self.unsaved.get("url"))
        if not (imports or self.unsaved):
            return await config_view.show_draft(self.rt, self.connection)
        try:
            draft = await self._save_fields(submission, imports=imports)
            self.revision = draft.revision
            self.unsaved = {n: text for n, text in self.unsaved.items() if n in _OF_AN_IMPORT}
            return await self._import() if imports else draft
        except RevisionConflict:
            raise RevisionConflict(_OVERTAKEN) from None

    def _edit(self) -> DraftEdit:
        return DraftEdit(self.connection, self.actor, drafts.only_revision(self.revision))

    async def _read(self) -> Submission:
        if (shown := shown_revision(self.form)) is None:
            raise RevisionConflict
        try:
            submission = await draft_form.read(self.rt, self.connection, shown, self.form)
        except NotFound:
            raise RevisionConflict from None
        self.revision, self.unsaved = shown, submission.edits
        return submission

    async def _save_fields(self, submission: Submission, *, imports: bool) -> ConfigView:
        given = await asyncio.to_thread(draft_form.fields_for, submission)
        save = drafts.edit_draft if imports else metadata_import.edit_and_fill
        try:
            return await save(self.rt, dict(parse_form(ConfigPut, {}, **given)), self._edit())
        except InvalidInput as invalid:
            if given["options"] == (submission.shown | submission.edits)["options"]:
                raise
            # The controls have moved the lines, and the page shows the YAML as it was typed.
            raise InvalidInput(*map(_without_line, invalid.errors)) from None

    async def _import(self) -> ConfigView:
        rt, edit = self.rt, self._edit()
        url, entity_id = (self.form.get(name, "").strip() or None for name in _OF_AN_IMPORT)
        asked = parse_form(
            MetadataImport, {}, url=None if self.metadata else url, entity_id=entity_id
        )
        if self.metadata:
            draft = await metadata_import.import_file(
                rt, self.metadata, edit, None, asked.entity_id
            )
        elif asked.url:
            draft = await metadata_import.import_url(rt, asked.url, edit, asked.entity_id)
        else:
            raise InvalidInput(FieldError("metadata", "choose a file, or enter a URL"))
        self.revision, self.unsaved, self.has_imported = draft.revision, {}, True
        return draft


def _without_line(error: FieldError) -> FieldError:
    return FieldError(error.field, error.message.removeprefix(f"line {error.line}: "))
