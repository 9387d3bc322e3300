"""A search at SCIM's root: the users, and then the groups."""

from dataclasses import replace

from app.services.base.runtime import Runtime
from app.services.scim import groups, protocol, users
from app.services.scim.protocol import ScimClient, Search
from app.terms import Json


async def search(rt: Runtime, caller: ScimClient, asked: Search) -> Json:
    """A filter may name only what both have, such as `displayName`."""
    first = await users.search(rt, caller, asked)
    rest = replace(
        asked,
        start_index=max(asked.start_index - first["totalResults"], 1),
        count=asked.count - first["itemsPerPage"],
    )
    second = await groups.search(rt, caller, rest)
    return protocol.list_response(
        [*first["Resources"], *second["Resources"]],
        first["totalResults"] + second["totalResults"],
        asked.start_index,
    )
