"""The Applications pages."""

from typing import Any

from fastapi import APIRouter, Request, Response

from app.errors import InvalidInput, Problem
from app.routers.console.entry import ConsoleVisit, Visiting
from app.schemas.applications import ApplicationPatch, NewApplication
from app.schemas.common import PageQuery, RowId
from app.services.oidc import applications
from app.web.forms import filled, parse_form

router = APIRouter(prefix="/console/applications")

_LISTS = ("redirect_uris", "post_logout_redirect_uris", "connections", "groups")


def _typed(at: ConsoleVisit) -> dict[str, Any]:
    def lines(name: str) -> list[str]:
        return [line.strip() for line in at.form.get(name, "").splitlines() if line.strip()]

    typed: dict[str, Any] = at.form | {name: lines(name) for name in _LISTS}
    typed |= {
        name: at.form.get(name, "").strip() or None for name in ("url", "backchannel_logout_uri")
    }
    return typed | {"groups": None if "all_groups" in at.form else typed["groups"]}


async def _list_page(
    at: ConsoleVisit, query: dict[str, str], problem: Problem | None = None
) -> Response:
    usual = NewApplication.model_construct(name="", redirect_uris=[])
    return at.page(
        "applications",
        problem,
        found=await applications.list_applications(at.rt, parse_form(PageQuery, query)),
        values=_typed(at) if problem else usual,
        done=query.get("done"),
    )


async def _application_page(
    at: ConsoleVisit, application_id: int, problem: Problem | None = None, **more: Any
) -> Response:
    application = await applications.get(at.rt, application_id)
    values = _typed(at) if problem and "name" in at.form else application
    return at.page("application", problem, application=application, values=values, **more)


@router.get("")
async def applications_page(request: Request, at: Visiting) -> Response:
    return await _list_page(at, filled(request))


@router.post("")
async def add_application(at: Visiting) -> Response:
    try:
        given = parse_form(NewApplication, _typed(at), public="public" in at.form)
        created = await applications.create(at.rt, given, at.actor)
    except InvalidInput as problem:
        return await _list_page(at, {}, problem)
    # A redirect would put the secret in a URL.
    return await _application_page(at, created.id, secret=created.client_secret)


@router.get("/{application_id}")
async def application_page(application_id: RowId, request: Request, at: Visiting) -> Response:
    return await _application_page(at, application_id, done=filled(request).get("done"))


@router.post("/{application_id}")
async def edit_application(application_id: RowId, at: Visiting) -> Response:
    try:
        patch = parse_form(ApplicationPatch, _typed(at))
        await applications.change(at.rt, application_id, patch, at.actor)
    except InvalidInput as problem:
        return await _application_page(at, application_id, problem)
    return at.go(f"/applications/{application_id}?done=changed")


@router.post("/{application_id}/rotate-secret")
async def replace_client_secret(application_id: RowId, at: Visiting) -> Response:
    rotated = await applications.rotate_secret(at.rt, application_id, at.actor)
    return await _application_page(at, application_id, secret=rotated.client_secret)


@router.post("/{application_id}/delete")
async def remove_application(application_id: RowId, at: Visiting) -> Response:
    await applications.remove(at.rt, application_id, at.actor)
    return at.go("/applications?done=deleted")
