"""Reading the rules that the decision about access applies to a connection's people."""

from collections.abc import Mapping

from sqlalchemy import select

from app.database.transaction import Db
from app.models import Connection, Site
from app.schemas.options import Options
from app.services.base.connections import Remit, is_on, load_remits
from app.services.base.runtime import Runtime
from app.services.people.decision import Rules

RulesBySlug = Mapping[str, Rules]


def of(remit: Remit, options: Options, *, is_on: bool) -> Rules:
    return Rules(
        remit=remit,
        groups=remit.group_names,
        has_default_group=remit.has_default_group,
        group_mapping=options.group_mapping,
        assumed_groups=options.attribute_defaults.groups or (),
        ignores_group_updates="groups" in options.ignore_updates,
        uses_passwords=remit.is_the_studios and not is_on,
    )


async def options_in_force(rt: Runtime, db: Db, connection: Connection) -> Options:
    """Those last activated. Before any were, the draft's, as a directory may push people first."""
    revision = connection.active_revision or connection.draft_revision
    return (await rt.configs.load(db, revision)).options


async def load(rt: Runtime, db: Db, remit: Remit) -> Rules:
    options = await options_in_force(rt, db, remit.connection)
    return of(remit, options, is_on=is_on(remit.connection, rt.settings))


async def load_all(rt: Runtime, db: Db, site: Site) -> RulesBySlug:
    connections = (await db.scalars(select(Connection))).all()
    return {r.slug: await load(rt, db, r) for r in await load_remits(db, site, connections)}


def are_alike(one: Rules, other: Rules) -> bool:
    """Whether both lead to the same decision for everyone."""

    def read(rules: Rules) -> object:
        remit = rules.remit
        return (
            (remit.site.groups, remit.default_group, remit.domains),
            (remit.connection.is_active, remit.connection.groups, rules.uses_passwords),
            (rules.group_mapping, rules.assumed_groups, rules.ignores_group_updates),
        )

    return read(one) == read(other)
