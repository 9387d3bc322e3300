"""Monitoring."""

from fastapi import APIRouter, Depends, Response
from fastapi.responses import PlainTextResponse
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4

from app.services.operation import health
from app.web import guards
from app.web.request import Rt

router = APIRouter(tags=["Monitoring"])


@router.get("/healthz")
async def is_alive() -> dict[str, str]:
    """The process answers."""
    return {"status": "ok"}


@router.get("/readyz")
async def is_ready(rt: Rt) -> dict[str, str]:
    """The database answers too, and the replica is not shutting down; 503 if not."""
    await health.require_ready(rt)
    return {"status": "ok"}


@router.get("/metrics", response_class=PlainTextResponse, dependencies=[Depends(guards.monitor)])
async def metrics(rt: Rt) -> Response:
    """Prometheus metrics, summed over this replica's workers."""
    return Response(await health.render_metrics(rt), media_type=CONTENT_TYPE_PLAIN_0_0_4)
