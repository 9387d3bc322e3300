"""Reading the rules that the decision about access applies to a connection's people."""

from collections.abc import Mapping
from datetime import datetime

from sqlalchemy import select

from app.database.batchable import BatchableDb
from app.database.transaction import Db
from app.models import Connection, Site
from app.schemas.options import Options
from app.services.base.connection_policy import ConnectionPolicy, is_on, load_policies
from app.services.base.runtime import Runtime
from app.services.people.access.decision import AccessRules

RulesBySlug = Mapping[str, AccessRules]


def of(policy: ConnectionPolicy, options: Options, now: datetime, *, is_on: bool) -> AccessRules:
    return AccessRules(
        policy=policy,
        now=now,
        groups=policy.group_names,
        has_default_group=policy.has_default_group,
        group_mapping=options.group_mapping,
        assumed_groups=options.attribute_defaults.groups or (),
        ignores_group_updates="groups" in options.ignore_updates,
        uses_passwords=policy.is_the_studios and not is_on,
    )


async def options_in_force(rt: Runtime, db: BatchableDb, connection: Connection) -> Options:
    """Those last activated. Before any were, the draft's, as a directory may push people first."""
    config = await rt.configs.active(db, connection) or await rt.configs.draft(db, connection)
    return config.options


async def load(rt: Runtime, db: BatchableDb, policy: ConnectionPolicy) -> AccessRules:
    options = await options_in_force(rt, db, policy.connection)
    return of(policy, options, rt.clock(), is_on=is_on(policy.connection, rt.settings))


async def load_all(rt: Runtime, db: Db, site: Site) -> RulesBySlug:
    connections = (await db.scalars(select(Connection))).all()
    return {r.slug: await load(rt, db, r) for r in await load_policies(db, site, connections)}


def are_alike(one: AccessRules, other: AccessRules) -> bool:
    """Whether both lead to the same decision for everyone."""

    def read(rules: AccessRules) -> object:
        policy = rules.policy
        return (
            (
                policy.site.groups,
                policy.default_group,
                policy.domains,
                policy.connection.expires_at,
            ),
            (policy.connection.is_active, policy.connection.groups, rules.uses_passwords),
            (rules.group_mapping, rules.assumed_groups, rules.ignores_group_updates),
        )

    return read(one) == read(other)
