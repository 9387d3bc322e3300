"""Named API tokens."""

from datetime import datetime

from pydantic import Field

from app.schemas.common import Input, Moment, Name, Output
from app.terms import Scope


class NewToken(Input):
    name: Name = Field(description="Events name the token by this.", examples=["Nightly import"])
    scope: Scope = Field(
        description="`admin`: the admin API. `read`: its GETs. `site`: `/sessions/exchange`. "
        "These three also read `/metrics`. `scim`: `/scim/v2`, for one connection."
    )
    connection: Name | None = Field(
        None, description="Only for the scope `scim`. By default, `default`.", examples=[None]
    )
    expires_at: Moment | None = Field(None, description="By default, never.", examples=[None])


class TokenView(Output):
    id: int
    name: str = Field(examples=["Nightly import"])
    scope: Scope
    connection: str | None
    created_at: datetime
    created_by: str
    created_by_user_id: int | None = Field(
        description="The user who made it, or who made the token that made it, if one is known."
    )
    is_orphaned: bool = Field(
        description="That user is no longer an admin who may sign in. The token still works."
    )
    expires_at: datetime | None
    is_expired: bool
    last_used_at: datetime | None = Field(description="Right to within a minute.")


class CreatedToken(TokenView):
    token: str = Field(description="Shown only this once.", examples=["sd_api_…"])
