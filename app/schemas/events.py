"""The audit log."""

from datetime import datetime

from pydantic import BaseModel, Field

from app.schemas.common import CheckView, Difference, Line, Moment, Output, PageQuery, RowId
from app.terms import Outcome


class EventView(Output):
    reference: str = Field(examples=["7KQ2-M9XD-4TBE"])
    at: datetime
    kind: str = Field(examples=["sign_in"])
    outcome: Outcome
    code: str | None = Field(description="The error code that the caller got.")
    summary: str
    actor: str | None = Field(description="The admin or the token that acted.")
    actor_user_id: int | None = Field(description="The actor's ID, if that is a user.")
    user_id: int | None
    login_id: str | None
    connection: str = Field(examples=["default"])
    address: str | None
    verified: bool = Field(description="If false, the login and attributes are only claimed.")
    auth_time: datetime | None = Field(None, description="When the person gave credentials.")
    acr: str | None = Field(None, description="The IdP's authentication context.")
    amr: list[str] = Field([], description="The methods used, where they are known.")
    checks: list[CheckView] = []
    warnings: list[str] = []
    name_id: str | None = None
    attributes: dict[str, list[str]] = {}
    changes: list[Difference] = []


class EventFilter(BaseModel):
    login_id: Line | None = None
    user_id: RowId | None = None
    connection: Line | None = None
    kind: Line | None = None
    outcome: Outcome | None = None
    since: Moment | None = None
    until: Moment | None = None
    warnings: bool = Field(False, description="Only events with a warning.")
    routine: bool = Field(True, description="If false, no renewals that changed nothing.")


class EventQuery(EventFilter, PageQuery):
    pass
