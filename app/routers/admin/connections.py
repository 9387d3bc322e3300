"""Connections."""

from typing import Annotated

from fastapi import APIRouter, Query

from app.schemas.connections import (
    ConnectionPage,
    ConnectionPatch,
    ConnectionQuery,
    ConnectionView,
    NewConnection,
)
from app.services.setup.connections import connection_list, connections
from app.web.connection_routes import PathSlug
from app.web.guards import Admin
from app.web.request import Rt

router = APIRouter(prefix="/admin/connections", tags=["Connections"])


@router.get("")
async def list_connections(query: Annotated[ConnectionQuery, Query()], rt: Rt) -> ConnectionPage:
    """Every connection by slug, the studio's own among them."""
    return await connection_list.list_connections(rt, query)


@router.post("", status_code=201)
async def create_connection(
    given: NewConnection, rt: Rt, actor: Admin, dry_run: bool = False
) -> ConnectionView:
    """Add a connection, switched off and with an empty draft. 409 `slug_taken`, `domain_taken`."""
    return await connections.create(rt, given, actor, dry_run=dry_run)


@router.get("/{slug}")
async def show_connection(slug: PathSlug, rt: Rt) -> ConnectionView:
    """Whom a connection is trusted for."""
    return await connection_list.get_connection(rt, slug)


@router.patch("/{slug}")
async def change_connection(
    slug: PathSlug, given: ConnectionPatch, rt: Rt, actor: Admin, dry_run: bool = False
) -> ConnectionView:
    """Change it at once. Those whose domain is removed are signed out. 409 `domain_taken`."""
    return await connections.change(rt, slug, given, actor, dry_run=dry_run)


@router.delete("/{slug}", status_code=204)
async def delete_connection(slug: PathSlug, rt: Rt, actor: Admin, dry_run: bool = False) -> None:
    """Delete it, with its settings, links and tokens. 409 `connection_in_use` if it has users."""
    await connections.remove(rt, slug, actor, dry_run=dry_run)
