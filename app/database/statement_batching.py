"""Statement batching: several prepared statements in one round trip, for one caller or for many.

PostgreSQL gets a caller's steps as the parts of one statement. So none may depend on what another
writes, and only a step on its own may give more than one row. It runs that statement for each
caller in turn, so a caller does see what those before them wrote.
"""

from collections import defaultdict
from collections.abc import Sequence
from functools import lru_cache

from sqlalchemy import Dialect

from app.database.pool import PooledConnection, PostgresConnection
from app.database.prepared import Prepared, Row, Step

Answer = list[list[Row]]
"""The rows of each step."""

_MOST_AT_ONCE = 8  # Each different mix is a statement that the server must plan and keep.


async def run_alone(pooled: PooledConnection, step: Step) -> list[Row]:
    compiled = step[0].compiled(pooled.dialect)
    rows = await pooled.fetch(compiled.sql, compiled.arguments(step[1]))
    return [compiled.row(each) for each in rows]


async def run_for_each(pooled: PooledConnection, callers: Sequence[Sequence[Step]]) -> list[Answer]:
    """One round trip for all the callers whose steps are of the same statements."""
    if not isinstance(pooled, PostgresConnection):
        return [[await run_alone(pooled, step) for step in steps] for steps in callers]
    answers: list[Answer] = [[] for _ in callers]
    for start in range(0, max(map(len, callers), default=0), _MOST_AT_ONCE):
        alike: dict[tuple[Prepared, ...], dict[int, Sequence[Step]]] = defaultdict(dict)
        for caller, steps in enumerate(callers):
            if some := steps[start : start + _MOST_AT_ONCE]:
                alike[tuple([query for query, _ in some])][caller] = some
        for queries, asked in alike.items():
            for caller, answer in (await _run_alike(pooled, queries, asked)).items():
                answers[caller] += answer
    return answers


async def _run_alike(
    pooled: PostgresConnection, queries: tuple[Prepared, ...], asked: dict[int, Sequence[Step]]
) -> dict[int, Answer]:
    parts = [query.compiled(pooled.dialect) for query in queries]
    runs = []
    for caller, steps in asked.items():
        runs.append(arguments := [caller])
        for part, (_, given) in zip(parts, steps, strict=True):
            arguments += part.arguments(given)
    answers: dict[int, Answer] = {caller: [[] for _ in parts] for caller in asked}
    for found in await pooled.fetch_for_each(_joined(queries, pooled.dialect), runs):
        at = 1
        for part, rows in zip(parts, answers[found[0]], strict=True):
            if part.names:
                flag, at = at, at + 1 + len(part.names)
                if found[flag]:
                    rows.append(part.row(found[flag + 1 : at]))
    return answers


@lru_cache(maxsize=256)
def _joined(queries: tuple[Prepared, ...], dialect: Dialect) -> str:
    """Gives the caller's number, then a flag and the columns of each part that returns any."""
    bodies, joins, parameters_before = [], [], 1
    for number, query in enumerate(queries):
        part = query.compiled(dialect)
        bodies.append(f"part{number} AS ({part.sql_from(parameters_before + 1)})")
        parameters_before += len(part.inputs)
        if part.names:
            joins.append(f"LEFT JOIN (SELECT true, * FROM part{number}) AS row{number} ON true")
    return f"WITH {', '.join(bodies)} SELECT * FROM (SELECT $1::int) AS caller {' '.join(joins)}"
