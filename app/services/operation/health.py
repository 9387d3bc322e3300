"""The readiness check, and the Prometheus metrics."""

import asyncio
from contextlib import suppress
from datetime import datetime

from prometheus_client.core import GaugeMetricFamily, Metric
from sqlalchemy import select

from app.database.prepared import Prepared
from app.errors import DatabaseUnavailable, ShuttingDown
from app.models import Job
from app.models.webhook import Delivery, Webhook
from app.services.base.runtime import Runtime
from app.services.delivery import backoff
from app.services.delivery.mail import outbox
from app.services.operation import token_health
from app.services.operation.live_connections import survey
from app.terms import DEFAULT_CONNECTION

_PING = Prepared(select(Job.name))


async def require_ready(rt: Runtime) -> None:
    if rt.shutdown.is_draining:
        raise ShuttingDown
    await rt.database.fetch(_PING)


async def render_metrics(rt: Runtime) -> bytes:
    gauges: list[Metric] = []
    with suppress(DatabaseUnavailable):  # Still serve the counters, which matter most in an outage.
        gauges = await _gauges(rt)
    up = GaugeMetricFamily("stagedoor_database_up", "Whether the database answered", bool(gauges))
    return await asyncio.to_thread(rt.metrics.render, [up, *gauges])


async def _gauges(rt: Runtime) -> list[Metric]:
    """Read from the database at each scrape, so every worker reports the same."""
    backlog = GaugeMetricFamily("stagedoor_mail_backlog", "Undelivered mail", labels=["status"])
    webhooks = GaugeMetricFamily(
        "stagedoor_webhook_backlog", "Undelivered webhooks", labels=["status"]
    )
    expiry = GaugeMetricFamily(
        "stagedoor_certificate_expiry_seconds",
        "Seconds until a certificate of the active revision expires",
        labels=["owner", "sha256", "connection"],
    )
    async with rt.database.read() as db:
        for status, count in (await outbox.backlog(db)).items():
            backlog.add_metric([status], count)
        found, tokens = await survey(rt, db), await token_health.survey(db, rt.clock())
        undelivered = {"queued": 0, "failed": 0}
        if found.site.has_webhooks:
            # Filter by endpoint, since the index starts with webhook_id.
            of_any = Delivery.webhook_id.in_(select(Webhook.id))
            undelivered = await backoff.backlog(db, Delivery, of_any)
        for status, count in undelivered.items():
            webhooks.add_metric([status], count)
    now = rt.clock()
    for each in found.own_certificates + found.further.certificates:
        # The default connection has no `connection` label, to keep its existing series.
        slug = [] if each.connection == DEFAULT_CONNECTION else [each.connection]
        expiry.add_metric([each.owner, each.sha256, *slug], (each.not_after - now).total_seconds())
    return [backlog, webhooks, expiry, *_token_gauges(tokens, now)]


def _token_gauges(tokens: token_health.TokenHealth, now: datetime) -> list[Metric]:
    expiry = GaugeMetricFamily(
        "stagedoor_token_expiry_seconds",
        "Seconds until an API token that has no replacement in use expires",
        labels=["id", "scope", "connection"],
    )
    for token, end in tokens.expiries:
        labels = [str(token.id), token.scope, token.connection or ""]
        expiry.add_metric(labels, (end - now).total_seconds())
    failing = GaugeMetricFamily(
        "stagedoor_directory_failing",
        "Whether a SCIM directory's token has expired, or its calls are refused",
        labels=["connection"],
    )
    idle = GaugeMetricFamily(
        "stagedoor_directory_idle_seconds",
        "Seconds since a SCIM directory last called with a good token",
        labels=["connection"],
    )
    for each in tokens.directories:
        failing.add_metric([each.status.connection], each.status.state == "failing")
        idle.add_metric([each.status.connection], each.idle.total_seconds())
    return [expiry, failing, idle]
