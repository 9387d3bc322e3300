"""Telling admins and webhooks of what will break sign-in unless someone acts.

While an alert holds it has a row in `jobs`, which says when to mail it and whether that is done.
A second row says that the webhooks have been told, which needs no admin.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime, timedelta

from sqlalchemy import delete, select

from app.database.transaction import Db
from app.logs import log
from app.models import Connection, Job, Site
from app.saml.certificates import Certificate
from app.services.base import events
from app.services.base.runtime import Runtime
from app.services.base.site import lock_site
from app.services.config.configuration import Config
from app.services.delivery.mail import outbox
from app.services.delivery.webhooks import news
from app.terms import DEFAULT_CONNECTION, AdminMailKind, Json
from app.text import clip, one_line

DAYS_BEFORE = (1, 7, 30)
REFRESH_PATIENCE = timedelta(hours=3)


@dataclass(frozen=True, slots=True)
class Alert:
    kind: AdminMailKind
    key: str
    """Tells it from others of its kind. Each is mailed once, for as long as it holds."""
    summary: str
    details: Json
    patience: timedelta = timedelta()
    """How long it must hold before anyone is mailed."""
    certificate: Json | None = None
    """What `certificate.expiring` says, if it is about one."""


async def check(rt: Runtime) -> None:
    if not rt.settings.available:
        return
    async with rt.database.read() as db:
        connections = (await db.scalars(select(Connection).where(Connection.is_active))).all()
        noted = await db.scalars(select(Job.name).where(Job.name.startswith("alert:")))
        alerted = {name.split(":")[1] for name in noted}
    for connection in connections:
        async with rt.database.read() as db:
            live = await rt.configs.active(db, connection)
        alerts = list(alerts_of(rt, live, connection.refresh_error)) if live else []
        if alerts or connection.slug in alerted:
            async with rt.database.write() as db:
                await _tell_once(rt, db, await lock_site(db, shared=True), connection, alerts)


def alerts_of(rt: Runtime, config: Config, refresh_error: str | None) -> Iterator[Alert]:
    """What holds for one live configuration at this moment."""
    now = rt.clock()
    # Any other has a successor that is already trusted.
    if last := max(config.certificates, key=lambda each: each.not_after, default=None):
        yield from _expiring("idp_certificate_expiring", "The IdP's", last, config, now)
    if config.key:
        yield from _expiring("our_certificate_expiring", "Our", config.key.certificate, config, now)
    if refresh_error:
        two_more_tries = timedelta(seconds=2.5 * rt.settings.metadata_refresh_seconds)
        yield Alert(
            "metadata_refresh_failing",
            "",
            "Refreshing the IdP's metadata keeps failing",
            {"issuer": config.issuer, "error": refresh_error},
            max(REFRESH_PATIENCE, two_more_tries),
        )


def _expiring(
    kind: AdminMailKind, owner: str, certificate: Certificate, config: Config, now: datetime
) -> Iterator[Alert]:
    end = certificate.not_after
    # Only the nearest, so that a certificate first seen with five days left brings one mail.
    if days := next((n for n in DAYS_BEFORE if end - timedelta(days=n) <= now < end), None):
        details = {
            "issuer": config.issuer,
            "subject": clip(one_line(certificate.subject)),
            "sha256": certificate.sha256,
            "expires_on": f"{end:%Y-%m-%d}",
            "expires_at": f"{end:%Y-%m-%d %H:%M} UTC",
            "follows_metadata": bool(config.options.identity_provider.metadata_url),
        }
        summary = f"{owner} certificate {certificate.sha256[:16]}… expires on {end:%Y-%m-%d}"
        told = {
            "owner": "idp" if kind == "idp_certificate_expiring" else "sp",
            "subject": details["subject"],
            "sha256": certificate.sha256,
            "expires_at": end,
            "threshold_days": days,
        }
        yield Alert(kind, f"{certificate.sha256}:{days}", summary, details, certificate=told)


async def _tell_once(
    rt: Runtime, db: Db, site: Site, connection: Connection, alerts: list[Alert]
) -> None:
    now, prefix = rt.clock(), f"alert:{connection.slug}:"
    holding = {f"{prefix}{alert.kind}:{alert.key}": alert for alert in alerts}
    kept = [*holding, *(f"{name}:webhooks" for name in holding)]
    is_over = Job.name.startswith(prefix, autoescape=True) & Job.name.not_in(kept)
    await db.execute(delete(Job).where(is_over))
    for name, alert in holding.items():
        if site.has_webhooks and (facts := alert.certificate):
            told = {"name": f"{name}:webhooks", "due_at": now, "last_error": None}
            if await db.insert_first(Job, **told):
                news.tell_of_connection(db, site, "certificate.expiring", connection, **facts)
        first_seen = db.upsert(Job).values(name=name, due_at=now + alert.patience)
        await db.execute(first_seen.on_conflict_do_nothing())
        is_due = (Job.name == name) & (Job.due_at <= now) & Job.last_error.is_(None)
        if (job := await db.scalar(select(Job).where(is_due).with_for_update())) is None:
            continue
        details = alert.details
        if connection.slug != DEFAULT_CONNECTION:  # An issuer alone may not say whose it is.
            details = details | {"issuer": f"{connection.name} ({details['issuer']})"}
        if count := await outbox.mail_admins(db, site, alert.kind, details, now):
            job.last_error = alert.summary
            summary = f"{alert.summary}. Queued mail to the admins ({count})"
            events.record_change(
                rt, db, events.SYSTEM, "admins_alerted", summary, connection=connection.slug
            )
        else:  # It stays due, for whoever becomes one.
            log.warning("there is no active admin to mail", alert=alert.summary)
