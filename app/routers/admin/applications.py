"""Applications that sign people in by OpenID Connect."""

from typing import Annotated

from fastapi import APIRouter, Query

from app.schemas.applications import (
    ApplicationPatch,
    ApplicationView,
    ApplicationWithSecret,
    NewApplication,
    SigningKeyView,
)
from app.schemas.common import Page, PageQuery, RowId
from app.services.oidc import applications, signing_keys
from app.web.guards import Admin
from app.web.request import Rt

router = APIRouter(prefix="/admin", tags=["Applications"])


@router.get("/applications")
async def list_applications(query: Annotated[PageQuery, Query()], rt: Rt) -> Page[ApplicationView]:
    """Newest first."""
    return await applications.list_applications(rt, query)


@router.post("/applications", status_code=201)
async def create_application(given: NewApplication, rt: Rt, actor: Admin) -> ApplicationWithSecret:
    """Add an application. This answer is the only time that its secret is shown."""
    return await applications.create(rt, given, actor)


@router.get("/applications/{application_id}")
async def show_application(application_id: RowId, rt: Rt) -> ApplicationView:
    """An application, without its secret."""
    return await applications.get(rt, application_id)


@router.patch("/applications/{application_id}")
async def change_application(
    application_id: RowId, patch: ApplicationPatch, rt: Rt, actor: Admin
) -> ApplicationView:
    """Change it. Anyone whom it no longer admits is signed out of it."""
    return await applications.change(rt, application_id, patch, actor)


@router.delete("/applications/{application_id}", status_code=204)
async def delete_application(application_id: RowId, rt: Rt, actor: Admin) -> None:
    """Delete it, and sign everyone out of it."""
    await applications.remove(rt, application_id, actor)


@router.post("/applications/{application_id}/rotate-secret")
async def rotate_client_secret(
    application_id: RowId, rt: Rt, actor: Admin
) -> ApplicationWithSecret:
    """Make a new secret. The old one stops working at once."""
    return await applications.rotate_secret(rt, application_id, actor)


@router.post("/signing-keys/rotate")
async def rotate_signing_key(rt: Rt, actor: Admin, at_once: bool = False) -> SigningKeyView:
    """Publish a new key, which signs from a day later. `at_once` withdraws the others now."""
    return await signing_keys.rotate(rt, actor, at_once=at_once)
