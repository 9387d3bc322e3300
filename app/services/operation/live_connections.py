"""Certificates and warnings of the active connections, for status, overview and metrics."""

from dataclasses import dataclass, field
from datetime import datetime

from sqlalchemy import select

from app.database.transaction import Db
from app.models import Connection, Site
from app.schemas.config import CertificateView
from app.schemas.status import LiveCertificate
from app.services.base.connection_policy import ConnectionPolicy, load_connection
from app.services.base.runtime import Runtime
from app.services.base.site import load_site, sso_is_on
from app.services.config.configuration import Config
from app.services.setup.connections.connection_list import group_warnings
from app.terms import DEFAULT_CONNECTION


@dataclass(slots=True)
class FurtherConnections:
    certificates: list[LiveCertificate] = field(default_factory=list)
    """The first to expire comes first."""
    warnings: list[str] = field(default_factory=list)


@dataclass(frozen=True, slots=True)
class Survey:
    site: Site
    own: Connection
    is_on: bool
    active: Config | None
    """The studio's active revision, whether or not it is on."""
    own_certificates: list[LiveCertificate]
    further: FurtherConnections


async def survey(rt: Runtime, db: Db) -> Survey:
    site, own = await load_site(db), await load_connection(db, DEFAULT_CONNECTION)
    active = await rt.configs.active(db, own)
    return Survey(
        site=site,
        own=own,
        is_on=sso_is_on(site, rt.settings),
        active=active,
        own_certificates=_certificates_of(active, rt.clock()),
        further=await _further_connections(rt, db, site),
    )


def _certificates_of(config: Config | None, now: datetime) -> list[LiveCertificate]:
    if config is None:
        return []
    ours = [config.key.certificate] if config.key else []
    return [
        LiveCertificate(
            owner=owner,
            connection=config.connection,
            days_left=(each.not_after - now).days,
            **dict(CertificateView.model_validate(each)),
        )
        for owner, certificates in (("idp", config.certificates), ("sp", ours))
        for each in certificates
    ]


async def _further_connections(rt: Runtime, db: Db, site: Site) -> FurtherConnections:
    found, now = FurtherConnections(), rt.clock()
    if not rt.settings.available:
        return found
    on = select(Connection).where(Connection.is_active, Connection.slug != DEFAULT_CONNECTION)
    for connection in (await db.scalars(on.order_by(Connection.slug))).all():
        if live := await rt.configs.active(db, connection):
            found.certificates += _certificates_of(live, now)
            warnings = _warnings(ConnectionPolicy(site, connection), live, now)
            found.warnings += [f"{connection.name} ({connection.slug}): {t}" for t in warnings]
    found.certificates.sort(key=lambda each: each.not_after)
    return found


def _warnings(policy: ConnectionPolicy, live: Config, now: datetime) -> list[str]:
    warnings = live.expiry_warnings(now)
    if error := policy.connection.refresh_error:
        warnings.append(f"The last refresh of the IdP's metadata failed: {error}")
    return [*warnings, *group_warnings(policy)]
