"""Imports and exports."""

from typing import Literal

from pydantic import BaseModel, Field

from app.schemas.access import AccessChange
from app.schemas.common import Difference, Line
from app.schemas.events import EventFilter

MAX_FILE_BYTES = 25 * 1024 * 1024
MAX_ROWS = 100_000
MAX_LISTED_CHANGES = 10_000


class ImportQuery(BaseModel):
    dry_run: bool = Field(False, description="Only say what would change.")
    encoding: Line | None = Field(
        None, description="For a file that leaves it in doubt: `cp932`, `windows-1252`, …"
    )


class ImportedRow(BaseModel):
    line: int = Field(examples=[2])
    login_id: str = Field(examples=["artist"])
    action: Literal["create", "update"]
    changes: list[Difference]


class ImportReport(BaseModel):
    dry_run: bool
    created: int = 0
    updated: int = 0
    unchanged: int = 0
    warnings: list[str] = []
    access_changes: list[AccessChange] = Field([], description="Among the users who exist.")
    changes: list[ImportedRow] = Field(
        [], description=f"The first {MAX_LISTED_CHANGES:,} rows that change something."
    )


class ImportProgress(BaseModel):
    stage: Literal["reading", "checking", "saving"]
    done: int = 0
    total: int | None = None


class EventExport(EventFilter):
    format: Literal["csv", "jsonl"] = "csv"
