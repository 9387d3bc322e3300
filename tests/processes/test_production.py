"""Two replicas under load go through a failover and then a rolling upgrade."""

import asyncio
import shutil
from contextlib import asynccontextmanager
from itertools import count

from app.database import migrate
from tests.support.clients import bearer, ok, sent
from tests.support.idp import person
from tests.support.keys import credential
from tests.support.postgres import Postgres, query
from tests.support.processes import ROOT, command_of, eventually

EVENTS = """
INSERT INTO events (reference, at, kind, outcome, summary, verified, details)
SELECT 'old-' || n, now(), 'renewal', 'success', 'Renewed the session', true, '{{}}'
FROM generate_series(1, {count}) AS n
"""
ADDITION = """
from alembic import op
revision, down_revision = "9998", "{latest}"
def upgrade():
    for table in ("users", "sessions", "events"):
        op.execute(f"ALTER TABLE {{table}} ADD COLUMN trial text")
"""
BACKFILL = """
import sqlalchemy as sa
from alembic import op
from app.database.migrate import in_batches
revision, down_revision = "9999", "9998"
def upgrade():
    events = sa.table("events", sa.column("id"), sa.column("kind"), sa.column("trial"))
    for batch in in_batches(op.get_bind(), events.c.id):
        op.execute(events.update().where(batch).values(trial=events.c.kind))
"""


def next_release(folder):
    for part in ("app", "migrations"):
        shutil.copytree(ROOT / part, folder / part)
    latest = migrate._versions(migrate._MIGRATIONS)[-1]
    (folder / "migrations/versions/9998_add.py").write_text(ADDITION.format(latest=latest))
    (folder / "migrations/versions/9999_fill.py").write_text(BACKFILL)
    return command_of(folder)


class Load:
    """Newcomers, a leaver, a forger and the site, spread over the replicas that are in service."""

    def __init__(self, replicas, live_token, ended_token):
        self.replicas = replicas
        self.acknowledged, self.wrongly_admitted, self.checks = [], [], []
        self._tokens = {200: live_token, 401: ended_token}
        self._numbers = count()

    def _next(self):
        return self.replicas[next(self._numbers) % len(self.replicas)]

    async def _sign_in(self, attributes, **how):
        replica = self._next()
        visitor = replica.visitor()
        begun = await visitor.http.get("/saml/saml_login_request")
        if begun.is_redirect:
            await visitor.answer(sent(begun), attributes, seconds=3600, **how)
        await visitor.http.aclose()
        return visitor.token

    async def _newcomer(self):
        if token := await self._sign_in(person(f"user{next(self._numbers)}")):
            self.acknowledged.append(token)

    async def _intruders(self):
        forged = {"signing": {"signer": credential("other")}}
        tokens = await self._sign_in(person("leaver")), await self._sign_in(None, **forged)
        self.wrongly_admitted += filter(None, tokens)

    async def _check(self):
        for expected, token in self._tokens.items():
            answer = await self._next().anyone.get("/sessions/current", headers=bearer(token))
            self.checks.append((expected, answer.status_code))

    @asynccontextmanager
    async def running(self):
        is_over = asyncio.Event()

        async def repeat(work):
            while not is_over.is_set():
                await work()
                await asyncio.sleep(0.02)

        async with asyncio.TaskGroup() as tasks:
            for work in (self._newcomer, self._newcomer, self._intruders, self._check):
                tasks.create_task(repeat(work))
            yield
            is_over.set()

    async def goes_on(self):
        before = len(self.acknowledged)
        await eventually(lambda: len(self.acknowledged) > before + 20)


async def test_no_sign_in_is_lost_and_no_check_fails_in_the_upgrade(stage, pytestconfig):
    events = pytestconfig.getoption("--events")
    with Postgres() as primary, primary.standby() as standby:
        await query(primary.url(), "ALTER SYSTEM SET synchronous_standby_names = '*'")
        await query(primary.url(), "SELECT pg_reload_conf()")
        hosts = f"127.0.0.1:{primary.port},127.0.0.1:{standby.port}"
        shared = {"SSO_DATABASE_URL": f"postgres://stagedoor@{hosts}/postgres"}
        first = await stage.serve(**shared)
        shared["SSO_BASE_URL"] = first.url
        old = [first, await stage.serve(**shared)]
        await first.activate()
        live, ended = [await first.signed_in(person(n), seconds=3600) for n in ("ada", "leaver")]
        ok(await first.edit_user("leaver", status="disabled"))
        await query(primary.url(), EVENTS.format(count=events))

        load, program = Load([*old], live.token, ended.token), next_release(stage.folder)
        async with load.running():
            await load.goes_on()
            await asyncio.to_thread(primary.stop)
            await asyncio.to_thread(standby.promote)
            await load.goes_on()
            after_failover = len(load.checks)

            for place, replica in enumerate(old):
                new = stage.launch(program=program, **shared)
                await new.ready(seconds=max(180, events / 1000))
                load.replicas[place] = new
                await load.goes_on()
                replica.process.child.terminate()
                await replica.process.exit_code()
            await load.goes_on()

        assert "backfilling" in load.replicas[0].process.output
        assert set(load.checks[after_failover:]) == {(200, 200), (401, 401)}
        assert (401, 200) not in load.checks
        assert load.wrongly_admitted == []
        assert all([await new.is_live(token) for token in load.acknowledged])
        filled = "SELECT count(*) FROM events WHERE trial = 'renewal'"
        assert await query(standby.url(), filled) == [(events,)]
        upgrade_checks = len(load.checks) - after_failover
        print(f"{len(load.acknowledged)} sign-ins, and {upgrade_checks} checks in the upgrade")
        for replica in load.replicas:
            replica.process.kill()
