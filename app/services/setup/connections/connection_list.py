"""Connections as admins see them."""

from collections.abc import Sequence

from sqlalchemy import func, select

from app.database.transaction import Db
from app.models import Connection, Domain, Site, User
from app.schemas.connections import ConnectionPage, ConnectionQuery, ConnectionView
from app.services.base.connection_policy import (
    ConnectionPolicy,
    domain_key,
    is_on,
    load_connection,
    load_policies,
)
from app.services.base.runtime import Runtime
from app.services.base.site import load_site
from app.terms import DEFAULT_CONNECTION


async def list_connections(rt: Runtime, query: ConnectionQuery) -> ConnectionPage:
    rows = select(Connection)
    if query.q:
        in_domain = Domain.name.contains(domain_key(query.q) or query.q.lower(), autoescape=True)
        rows = rows.where(
            Connection.slug.icontains(query.q, autoescape=True)
            | Connection.name.icontains(query.q, autoescape=True)
            | Connection.slug.in_(select(Domain.connection).where(in_domain))
        )
    page = rows.where(Connection.slug > query.cursor) if query.cursor else rows
    async with rt.database.read() as db:
        found = (await db.scalars(page.order_by(Connection.slug).limit(query.limit + 1))).all()
        return ConnectionPage(
            items=await describe(rt, db, await load_site(db), found[: query.limit]),
            next=found[-2].slug if len(found) > query.limit else None,
            total=(await db.scalars(rows.with_only_columns(func.count(Connection.slug)))).one(),
        )


async def slugs(rt: Runtime) -> list[str]:
    """The studio's own first."""
    order = (Connection.slug != DEFAULT_CONNECTION, Connection.slug)
    async with rt.database.read() as db:
        return list(await db.scalars(select(Connection.slug).order_by(*order)))


async def choices(rt: Runtime) -> list[str]:
    """The slugs for a picker, or an empty list if there is only one."""
    found = await slugs(rt)
    return found if len(found) > 1 else []


async def get_connection(rt: Runtime, slug: str) -> ConnectionView:
    async with rt.database.read() as db:
        (view,) = await describe(rt, db, await load_site(db), [await load_connection(db, slug)])
    return view


async def describe(
    rt: Runtime, db: Db, site: Site, connections: Sequence[Connection]
) -> list[ConnectionView]:
    slugs = [each.slug for each in connections]
    policies = await load_policies(db, site, connections, Domain.connection.in_(slugs))
    counts = select(User.connection, func.count()).where(User.connection.in_(slugs))
    users = dict((await db.execute(counts.group_by(User.connection))).all())
    return [_view(rt, policy, users.get(policy.slug, 0)) for policy in policies]


def _view(rt: Runtime, policy: ConnectionPolicy, users: int) -> ConnectionView:
    connection = policy.connection
    return ConnectionView(
        slug=connection.slug,
        name=connection.name,
        kind=connection.kind,
        expires_at=connection.expires_at,
        domains=list(policy.domains),
        groups=policy.group_names,
        default_group=policy.default_group,
        is_active=is_on(connection, rt.settings),
        active_revision=connection.active_revision,
        draft_revision=connection.draft_revision,
        users=users,
        warnings=group_warnings(policy),
    )


def group_warnings(policy: ConnectionPolicy) -> list[str]:
    """Warn about listed groups that the connection may no longer grant."""
    granted = policy.group_names
    warnings = [
        f'"{name}" has become an admin group, so it is not granted until it is listed again.'
        for name in (group["name"] for group in policy.connection.groups or ())
        if name in policy.site.group_names and name not in granted
    ]
    if not policy.has_default_group:
        warnings.append(
            f'It may no longer grant its default group, "{policy.default_group}", so anyone who '
            "would get that is refused. Choose another."
        )
    return warnings
