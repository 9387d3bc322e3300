"""The history of access."""

from datetime import datetime
from typing import Self

from pydantic import BaseModel, Field, model_validator

from app.schemas.common import Line, Moment, Page, PageQuery, RowId


class PeriodView(BaseModel):
    user_id: int = Field(examples=[42])
    login_id: str | None = Field(description="As it was then. Null once the user is deleted.")
    connection: str = Field(examples=["default"])
    permission_group: str = Field(examples=["Artist"])
    admin: bool
    guest: bool
    since: datetime
    until: datetime | None = Field(description="Null while it lasts.")
    expires_at: datetime | None = Field(description="While it lasts, when it is to end.")
    ends_soon: bool = Field(description="Whether that is within a week.")
    dormant: bool = Field(
        description="While it lasts, whether they have not signed in for `dormant_days`, or 90."
    )
    applications: list[str] | None = Field(description="Those that they signed in to, if any.")


class PeriodFilter(BaseModel):
    since: Moment | None = Field(None, description="By default, `until`.")
    until: Moment | None = Field(None, description="By default now, or `since` if that is later.")
    user_id: RowId | None = None
    connection: Line | None = None
    permission_group: Line | None = None
    admin: bool | None = None

    @model_validator(mode="after")
    def _is_a_span(self) -> Self:
        if self.since and self.until and self.since > self.until:
            raise ValueError("since must not be after until")
        return self


class PeriodQuery(PeriodFilter, PageQuery):
    pass


class PeriodPage(Page[PeriodView]):
    complete_since: datetime = Field(description="Nothing is known of access before this.")
