"""The Webhooks pages."""

from collections.abc import Awaitable
from typing import get_args

from fastapi import APIRouter, Request, Response

from app.errors import InvalidInput, NotFound, Problem
from app.routers.console.entry import ConsoleVisit, Visiting
from app.schemas.common import PageQuery, RowId
from app.schemas.webhooks import DeliveryQuery, NewWebhook, WebhookPatch
from app.services.delivery.webhooks import deliveries, endpoints
from app.terms import EventType
from app.web.forms import filled, parse_form

router = APIRouter(prefix="/console/webhooks")

_TYPES = get_args(EventType)


def _ticked(at: ConsoleVisit) -> list[str] | None:
    return [name for name in _TYPES if name in at.form] or None


def _typed(at: ConsoleVisit) -> dict[str, object] | None:
    return {"url": at.form["url"], "events": _ticked(at)} if "url" in at.form else None


async def _list_page(
    at: ConsoleVisit, query: dict[str, str], problem: Problem | None = None
) -> Response:
    return at.page(
        "webhooks",
        problem,
        found=await endpoints.list_webhooks(at.rt, parse_form(PageQuery, query)),
        types=_TYPES,
        typed=_typed(at),
        done=query.get("done"),
    )


async def _webhook_page(
    at: ConsoleVisit,
    webhook_id: int,
    query: dict[str, str],
    problem: Problem | None = None,
    secret: str | None = None,
) -> Response:
    return at.page(
        "webhook",
        problem,
        done=query.pop("done", None),
        webhook=await endpoints.get(at.rt, webhook_id),
        found=await deliveries.list_deliveries(at.rt, webhook_id, parse_form(DeliveryQuery, query)),
        filters=query,
        types=_TYPES,
        typed=_typed(at) if problem else None,
        secret=secret,
    )


async def _after(
    action: Awaitable[object], at: ConsoleVisit, webhook_id: int, done: str
) -> Response:
    try:
        await action
    except (InvalidInput, NotFound) as problem:
        return await _webhook_page(at, webhook_id, {}, problem)
    return at.go(f"/webhooks/{webhook_id}?done={done}")


@router.get("")
async def webhooks_page(request: Request, at: Visiting) -> Response:
    return await _list_page(at, filled(request))


@router.post("")
async def add(at: Visiting) -> Response:
    try:
        given = parse_form(NewWebhook, at.form, events=_ticked(at))
        created = await endpoints.create(at.rt, given, at.actor)
    except InvalidInput as problem:
        return await _list_page(at, {}, problem)
    # A redirect would put the secret in a URL.
    return await _webhook_page(at, created.id, {}, secret=created.secret)


@router.get("/{webhook_id}")
async def webhook_page(webhook_id: RowId, request: Request, at: Visiting) -> Response:
    return await _webhook_page(at, webhook_id, filled(request))


@router.post("/{webhook_id}")
async def edit(webhook_id: RowId, at: Visiting) -> Response:
    try:
        patch = parse_form(WebhookPatch, at.form, events=_ticked(at))
    except InvalidInput as problem:
        return await _webhook_page(at, webhook_id, {}, problem)
    change = endpoints.change(at.rt, webhook_id, patch, at.actor)
    return await _after(change, at, webhook_id, "changed")


@router.post("/{webhook_id}/enable")
async def enable(webhook_id: RowId, at: Visiting) -> Response:
    change = endpoints.change(at.rt, webhook_id, WebhookPatch(enabled=True), at.actor)
    return await _after(change, at, webhook_id, "enabled")


@router.post("/{webhook_id}/disable")
async def disable(webhook_id: RowId, at: Visiting) -> Response:
    change = endpoints.change(at.rt, webhook_id, WebhookPatch(enabled=False), at.actor)
    return await _after(change, at, webhook_id, "disabled")


@router.post("/{webhook_id}/delete")
async def delete(webhook_id: RowId, at: Visiting) -> Response:
    await endpoints.remove(at.rt, webhook_id, at.actor)
    return at.go("/webhooks?done=deleted")


@router.post("/{webhook_id}/rotate-secret")
async def rotate_secret(webhook_id: RowId, at: Visiting) -> Response:
    rotated = await endpoints.rotate_secret(at.rt, webhook_id, at.actor)
    return await _webhook_page(at, webhook_id, {}, secret=rotated.secret)


@router.post("/{webhook_id}/test")
async def send_test(webhook_id: RowId, at: Visiting) -> Response:
    return await _after(deliveries.send_test(at.rt, webhook_id, at.actor), at, webhook_id, "tested")


@router.post("/{webhook_id}/retry")
async def retry_all(webhook_id: RowId, at: Visiting) -> Response:
    return await _after(deliveries.retry(at.rt, webhook_id, at.actor), at, webhook_id, "retried")


@router.post("/{webhook_id}/deliveries/{delivery_id}/retry")
async def retry_one(webhook_id: RowId, delivery_id: RowId, at: Visiting) -> Response:
    retry = deliveries.retry(at.rt, webhook_id, at.actor, delivery_id)
    return await _after(retry, at, webhook_id, "retried")
