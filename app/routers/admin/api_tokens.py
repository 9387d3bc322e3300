"""Named API tokens."""

from typing import Annotated

from fastapi import APIRouter, Query

from app.schemas.api_tokens import CreatedToken, NewToken, TokenView
from app.schemas.common import Page, PageQuery, RowId
from app.services.people.credentials import api_tokens
from app.web.guards import Admin
from app.web.request import Rt

router = APIRouter(prefix="/admin/tokens", tags=["Tokens"])


@router.get("")
async def list_tokens(query: Annotated[PageQuery, Query()], rt: Rt) -> Page[TokenView]:
    """Named tokens, newest first, the expired ones too."""
    return await api_tokens.list_tokens(rt, query)


@router.post("", status_code=201)
async def create_token(given: NewToken, rt: Rt, actor: Admin) -> CreatedToken:
    """Make a token. This answer is the only time that it is shown."""
    return await api_tokens.create(rt, given, actor)


@router.delete("/{token_id}", status_code=204)
async def revoke_token(token_id: RowId, rt: Rt, actor: Admin) -> None:
    """Revoke a token, at once and on every replica."""
    await api_tokens.revoke(rt, token_id, actor)
