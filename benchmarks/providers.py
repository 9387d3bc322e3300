"""Stagedoor beside the service providers written in C, and beside its own last release."""

import random
from collections import defaultdict

from benchmarks import apache, load, peers, report
from tests.support.idp import Idp
from tests.support.postgres import Postgres
from tests.support.processes import command_of
from tests.support.releases import RELEASES, check_out
from tests.support.replicas import Stage

SESSIONS = 2000
SIGN_INS = 240
CHECKS = 4000
_OURS, _SQLITE, _RELEASE = "Stagedoor, PostgreSQL", "Stagedoor, SQLite", "last release, PostgreSQL"
_PEERS = _SHIBBOLETH, _MELLON = "Shibboleth SP", "mod_auth_mellon"
_BEST, _UVICORN = "the better peer", "uvicorn alone, a constant answer"
_random = random.Random(0)

Providers = dict[str, load.Provider]


async def _stagedoor(stage: Stage, **variables: object) -> load.Provider:
    replica = await stage.serve("--workers", 2, **variables)
    await replica.activate("skip_activation_email: true")
    return load.Provider(replica.port, replica.idp)


async def _start(stage: Stage, postgres: Postgres, rounds: int) -> Providers:
    (tree := stage.folder / "release").mkdir()
    release = command_of(check_out(list(RELEASES)[-1], tree))
    return {
        _OURS: await _stagedoor(stage, SSO_DATABASE_URL=await postgres.new_database()),
        _SHIBBOLETH: await apache.shibboleth(stage),
        _MELLON: await apache.mellon(stage, SESSIONS + rounds * SIGN_INS),
        _SQLITE: await _stagedoor(stage),
        _RELEASE: await _stagedoor(
            stage, program=release, SSO_DATABASE_URL=await postgres.new_database()
        ),
    }


async def _session_checks(
    providers: Providers, uvicorn: load.Provider, rounds: int
) -> report.Samples:
    cookies, rates = {}, defaultdict(list)
    for name, provider in providers.items():
        _, cookies[name] = await provider.sign_in(f"user{n}" for n in range(SESSIONS))
        # Or a 200 would prove nothing. The peers send a stranger to the IdP.
        unknown = f"{cookies[name][0].partition('=')[0]}={'0' * 32}"
        refused = provider.routes.redirect if name in _PEERS else 401
        await provider.checks_a_second([unknown], refused)
        await provider.checks_a_second(cookies[name])  # All are live, and now in any cache.
    for _ in range(rounds):
        chosen = _random.choices(range(SESSIONS), k=CHECKS)
        for name, provider in providers.items():
            rates[name].append(await provider.checks_a_second(cookies[name][n] for n in chosen))
        rates[_UVICORN].append(await uvicorn.checks_a_second(cookies[_OURS][n] for n in chosen))
    return rates


async def _sign_ins(providers: Providers, rounds: int) -> report.Samples:
    rates = defaultdict(list)
    for turn in range(rounds):
        logins = [f"user{n}" for n in _random.sample(range(SESSIONS), SIGN_INS // 2)]
        logins += [f"new{turn}-{n}" for n in range(SIGN_INS // 2)]
        _random.shuffle(logins)
        for name, provider in providers.items():
            rates[name].append((await provider.sign_in(logins))[0])
    return rates


def _compare(title: str, rates: report.Samples) -> None:
    report.table(title, rates, "a second")
    samples = {**rates, _BEST: rates[report.highest(rates, _PEERS)]}
    report.ratio(samples, _OURS, _BEST, least=1)
    report.ratio(samples, _OURS, _RELEASE, least=0.9)
    report.ratio(samples, _SQLITE, _BEST)


async def run(stage: Stage, postgres: Postgres, rounds: int) -> None:
    providers = await _start(stage, postgres, rounds)
    uvicorn = load.Provider(await peers.start(stage, "constant_app"), Idp())
    # First, as sign-ins add sessions, and mellon slows with each.
    checks = await _session_checks(providers, uvicorn, rounds)
    _compare(f"Session checks over {SESSIONS:,} live sessions", checks)
    _compare("Whole sign-ins, half of them by new users", await _sign_ins(providers, rounds))
