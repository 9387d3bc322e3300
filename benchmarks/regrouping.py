"""Activating a mapping that changes everyone's group, at two sizes."""

import time
from collections import defaultdict

from benchmarks import report
from tests.support.clients import CONFIG, ok
from tests.support.postgres import query
from tests.support.replicas import Replica
from tests.support.scim import Groups

PEOPLE = (2000, 20_000)


async def _milliseconds_each(replica: Replica, people: int, group: str) -> float:
    await replica.configure({"group_mapping": {"Crew": group}})
    started = time.perf_counter()
    answer = await replica.admin.post(f"{CONFIG}/activate", json={"force": True}, timeout=300)
    seconds = time.perf_counter() - started
    assert [each["count"] for each in ok(answer)["access_changes"]] == [people]
    return seconds * 1000 / people


async def run(sites: dict[int, tuple[Replica, str]], rounds: int) -> None:
    """`sites` has a replica and its database's URL for each number of people."""
    for replica, url in sites.values():
        group = await (await Groups.of(replica)).create("Crew")
        members = f"SELECT '{group}', id FROM users"
        await query(url, f"INSERT INTO directory_members (group_id, user_id) {members}")
        await query(url, "VACUUM ANALYZE")
    times = defaultdict(list)
    for turn in range(rounds + 1):
        for people, (replica, _) in sites.items():
            group = ("Manager", "Vendor")[turn % 2]
            times[f"{people:,} people"].append(await _milliseconds_each(replica, people, group))
    samples = {name: values[1:] for name, values in times.items()}  # The first round warms up.
    report.table("Regrouping everyone", samples, "ms a person")
    report.ratio(samples, *reversed(samples), most=1.5)
