"""URLs as they are written for psql and for SQLAlchemy, against servers with and without TLS."""

from pathlib import Path

import pytest
from sqlalchemy import text

from app.database.migrate import migrate
from app.database.transaction import open_database
from app.errors import DatabaseUnavailable, StartupError
from app.settings import Settings
from tests.support.keys import credential
from tests.support.postgres import Postgres, query
from tests.support.processes import eventually

PASSWORD = "hunter2#?[:"
IS_ENCRYPTED = "SELECT ssl FROM pg_stat_ssl WHERE pid = pg_backend_pid()"


@pytest.fixture(scope="module")
def secure():
    with Postgres(tls=credential("postgres"), password=PASSWORD) as server:
        yield server


@pytest.fixture
def url_with(secure, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    names = {
        "at": f"stagedoor:{PASSWORD}@",
        "port": secure.port,
        "ca": credential("postgres").write(tmp_path)[0],
        "stranger": credential("web").write(tmp_path)[0],
        "sockets": secure.sockets,
    }
    names["db"] = "postgresql://{at}127.0.0.1:{port}/postgres".format(**names)
    return lambda pattern: pattern.format(**names)


async def ask(url, sql):
    async with open_database(Settings(database_url=url)) as database, database.read() as db:
        return await db.scalar(text(sql))


def open_files():
    return len(list(Path("/dev/fd").iterdir()))


async def refusal_of(url):
    before = open_files()
    with pytest.raises(StartupError) as refused:
        await migrate(Settings(database_url=url))
    # After a refusal inside TLS, asyncpg does not wait for the server's side of the shutdown.
    # If the event loop ended first, the socket would stay open.
    await eventually(lambda: open_files() <= before)
    assert "hunter2" not in str(refused.value)
    return str(refused.value)


@pytest.mark.parametrize(
    ("pattern", "is_encrypted"),
    [
        ("{db}?connect_timeout=10", True),
        ("{db}?connect_timeout=0&sslmode=disable&", False),
        ("{db}?keepalives=1&keepalives_idle=30&tcp_user_timeout=9&client_encoding=auto", True),
        ("{db}?gssencmode=disable&channel_binding=prefer&sslcompression=0&sslsni=1", True),
        ("{db}?sslmode=verify-full&sslrootcert={ca}&target_session_attrs=read-write", True),
        ("{db}?sslmode=disable&ssl=true", True),
        ("postgresql+asyncpg://{at}127.0.0.1:{port}/postgres?ssl=require", True),
        ("postgresql+asyncpg://{at}127.0.0.1:{port}/postgres?ssl=disable&timeout=5", False),
        ("postgres://{at}127.0.0.1/postgres?port={port}", True),
        ("postgres://{at}localhost:{port}/postgres?hostaddr=127.0.0.1", True),
        ("postgres://{at}:{port}/postgres?host={sockets}", False),
        ("postgres://{at}?host=127.0.0.1&port={port}&dbname=postgres", True),
        (
            "postgres://127.0.0.1:{port}?application_name=a@b&user=stagedoor&dbname=postgres"
            "&password=hunter2%23%3F%5B%3A",
            True,
        ),
    ],
)
async def test_a_url_works(url_with, pattern, is_encrypted):
    assert await ask(url_with(pattern), IS_ENCRYPTED) is is_encrypted


@pytest.mark.parametrize(
    "option",
    [
        "application_name=orca",
        "fallback_application_name=orca",
        "options=-c%20application_name%3Dorca",
        "options=-c+application_name=orca",
    ],
)
async def test_settings_reach_the_server(url_with, option):
    assert await ask(url_with("{db}?") + option, "SHOW application_name") == "orca"


@pytest.mark.parametrize("is_in_the_url", [True, False])
async def test_a_missing_certificate_is_told_from_a_missing_socket(
    tmp_path, monkeypatch, is_in_the_url
):
    url, ca = f"postgresql://me@/db?host={tmp_path}&sslmode=verify-ca", tmp_path / "ca.pem"
    if is_in_the_url:
        url += f"&sslrootcert={ca}"
    else:
        monkeypatch.setenv("PGSSLROOTCERT", str(ca))
    assert "TLS failed: cannot read the file" in await refusal_of(url)
    ca.write_text(credential("stranger").pem)
    assert "TLS" not in await refusal_of(url)


async def test_the_systems_authorities_can_be_trusted(url_with, monkeypatch):
    monkeypatch.setenv("SSL_CERT_FILE", url_with("{stranger}"))
    assert "TLS failed" in await refusal_of(url_with("{db}?sslrootcert=system"))
    monkeypatch.setenv("SSL_CERT_FILE", url_with("{ca}"))
    assert await ask(url_with("{db}?sslrootcert=system"), IS_ENCRYPTED)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("sslmode=verify-full&sslrootcert={stranger}", "TLS failed: [SSL: CERTIFICATE_VERIFY"),
        ("ssl=verify-ca", "TLS failed: root certificate file"),
        ("sslmode=verify-ca&sslrootcert={ca}.gone", "TLS failed: cannot read the file"),
        ("sslmode=required", "sslmode must be one of"),
        ("sslmod=require", '"sslmod"'),
        ("sslmode", "name=value"),
        ("connect_timeout=soon", "connect_timeout must be a whole number"),
        ("channel_binding=require", "cannot enforce channel_binding"),
        ("gssencmode=require", "cannot enforce gssencmode"),
        ("require_auth=scram-sha-256", "cannot enforce require_auth"),
        ("requirepeer=postgres", "cannot enforce requirepeer"),
        ("sslcrldir=/etc/crl", "cannot enforce sslcrldir"),
        ("sslcertmode=require", "cannot enforce sslcertmode"),
        ("sslmode=verify-full&hostaddr=127.0.0.1", "Remove hostaddr"),
    ],
)
async def test_a_fault_is_named_and_no_demand_is_dropped(url_with, options, cause):
    assert cause in await refusal_of(url_with("{db}?" + options))


@pytest.mark.parametrize(
    "option",
    ["sslmode=require", "ssl=require", "ssl=true", "requiressl=1", "application_name=#&ssl=true"],
)
async def test_a_demand_for_tls_never_falls_back(postgres, option):
    assert (await query(postgres.url(), IS_ENCRYPTED))[0]["ssl"] is False
    assert "TLS failed: the server does not" in await refusal_of(f"{postgres.url()}?{option}")


async def test_a_demand_in_libpqs_variables_is_not_passed_over_in_silence(postgres, monkeypatch):
    logged = []
    monkeypatch.setattr("app.logs.log.warning", lambda _, variables: logged.extend(variables))
    monkeypatch.setenv("PGCHANNELBINDING", "require")
    monkeypatch.setenv("PGGSSENCMODE", "disable")
    await migrate(Settings(database_url=await postgres.new_database()))
    assert logged == ["PGCHANNELBINDING"]


async def test_a_missing_socket_is_no_tls_failure(tmp_path):
    cause = await refusal_of(f"postgres:///db?host={tmp_path}")
    assert ("No such file" in cause, "TLS" in cause) == (True, False)


async def test_a_tls_failure_while_running_is_named_in_the_log(url_with, monkeypatch):
    logged = []
    monkeypatch.setattr("app.logs.log.error", lambda _, cause: logged.append(cause))
    with pytest.raises(DatabaseUnavailable):
        await ask(url_with("{db}?sslmode=verify-ca&sslrootcert={stranger}"), "SELECT 1")
    assert logged[0].startswith("TLS failed")
