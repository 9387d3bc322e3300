"""The Access page's queries and its export, over a long history."""

import time
from collections import defaultdict
from statistics import median

from benchmarks import report
from tests.support.clients import ok
from tests.support.postgres import query
from tests.support.replicas import Replica

USERS = 100_000
PERIODS = 1_000_000

# Each user has one period a year, and the last is open.
_SEED = f"""
INSERT INTO access_periods (user_id, login_id, connection, permission_group, admin, guest, since, until)
SELECT 1 + n % {USERS}, 'user' || 1 + n % {USERS}, 'default', 'Artist', n % 5000 = 0, false, since,
       CASE WHEN n < {PERIODS - USERS} THEN since + interval '1 year' END
FROM generate_series(0, {PERIODS - 1}) n,
     LATERAL (SELECT timestamptz '2010-01-01Z' + n / {USERS} * interval '1 year') began(since)
"""  # noqa: E501
_EVER = {"since": "2000-01-01T00:00:00Z", "until": "2100-01-01T00:00:00Z"}
_PAGES = {
    "today": {},
    "a day in the first year": {"until": "2010-03-01T00:00:00Z"},
    "the admins of that day": {"until": "2010-03-01T00:00:00Z", "admin": "true"},
    "one person, ever": _EVER | {"user_id": "7"},
    "a group that no one was ever in": _EVER | {"permission_group": "Manager"},
}


async def _export(replica: Replica) -> None:
    held, started, first, lines = report.megabytes(replica), time.perf_counter(), 0.0, 0
    async with replica.admin.stream("GET", "/admin/access/export", params=_EVER) as answer:
        async for chunk in answer.aiter_bytes():
            first = first or time.perf_counter() - started
            lines += chunk.count(b"\n")
    assert lines > PERIODS
    print(
        f"  Exporting all of it began after {first * 1000:.0f} ms, took "
        f"{time.perf_counter() - started:.0f} s, and added "
        f"{report.megabytes(replica) - held:.1f} MB to the worker."
    )


async def run(replica: Replica, url: str, rounds: int) -> None:
    for statement in (_SEED, "VACUUM ANALYZE"):
        await query(url, statement)
    times = defaultdict(list)
    for _ in range(rounds + 1):
        for name, filters in _PAGES.items():
            started = time.perf_counter()
            page = ok(await replica.admin.get("/admin/access", params=filters))
            times[name].append((time.perf_counter() - started) * 1000)
            assert bool(page["items"]) != ("permission_group" in filters)
    samples = {name: values[1:] for name, values in times.items()}  # The first round warms up.
    report.table(f"A page of {PERIODS:,} periods of access", samples, "ms")
    slowest = median(samples[report.highest(samples, samples)])
    print(f"  The slowest: {slowest:.0f}; {report.verdict(slowest, most=1000)}")
    await _export(replica)
