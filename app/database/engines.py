"""Connecting to SQLite and to PostgreSQL."""

import sqlite3
import ssl
import time
from functools import partial
from pathlib import Path
from typing import Any

import asyncpg
from pydantic_core import from_json, to_json
from sqlalchemy import NullPool, event, make_url
from sqlalchemy.ext.asyncio import AsyncEngine, create_async_engine

from app.database import postgres_url
from app.database.outages import OUTAGES, TlsFailure
from app.database.postgres_url import PostgresUrl
from app.settings import Settings

SQLITE_FILE = "stagedoor.db"
_SQLITE_BUSY_SECONDS = 15


def postgres(settings: Settings) -> PostgresUrl | None:
    url = settings.database_url.get_secret_value() if settings.database_url else ""
    return postgres_url.parse(url) if url.startswith("postgres") else None


def sqlite_path(settings: Settings) -> Path:
    if settings.database_url:
        return Path(make_url(settings.database_url.get_secret_value()).database or "")
    return settings.data_dir / SQLITE_FILE


def create_engine(settings: Settings, *, query_seconds: float | None) -> AsyncEngine:
    """It neither pools connections nor begins transactions: app.database.pool does both."""
    options: dict[str, Any] = {
        "poolclass": NullPool,
        "isolation_level": "AUTOCOMMIT",
        "hide_parameters": True,
        "json_serializer": lambda value: to_json(value).decode(),
        "json_deserializer": from_json,
    }
    if server := postgres(settings):
        connect = partial(_connect_to_any, server, [*server.dsns], query_seconds)
        return create_async_engine("postgresql+asyncpg://", async_creator=connect, **options)

    url = make_url("sqlite+aiosqlite://").set(database=str(sqlite_path(settings)))
    engine = create_async_engine(url, connect_args={"timeout": _SQLITE_BUSY_SECONDS}, **options)

    @event.listens_for(engine.sync_engine, "connect")
    def configure(connection: Any, _: object) -> None:
        connection.execute("PRAGMA foreign_keys = ON")

    return engine


async def _connect_to_any(url: PostgresUrl, dsns: list[str], query_seconds: float | None) -> Any:
    """The host that last worked moves to the front of `dsns`, so a lost one delays us only once."""
    failures: list[Exception] = []
    for dsn in [*dsns]:
        try:
            connection = await _connect(url, dsn, query_seconds)
        except OUTAGES as error:
            failures.append(error)
        else:
            dsns.sort(key=lambda each: each != dsn)
            return connection
    raise failures[0]


async def _connect(url: PostgresUrl, dsn: str, query_seconds: float | None) -> Any:
    try:
        return await asyncpg.connect(
            dsn,
            timeout=url.connect_seconds,
            command_timeout=query_seconds,
            # With 0 no statement has a name, so none outlives a pooler's loan of a connection.
            statement_cache_size=url.cached_statements,
        )
    except ssl.SSLError as error:
        raise TlsFailure(error) from None
    except asyncpg.ClientConfigurationError as error:
        if any(word in str(error) for word in ("certificate", "TLS", "`ssl")):
            raise TlsFailure(error.args[0]) from None
        raise
    except OSError as error:
        if "rejected SSL upgrade" in str(error):
            raise TlsFailure("the server does not offer it, and sslmode demands it") from None
        if _is_about_a_tls_file(error, url):
            files = "sslrootcert, sslcert, sslkey or sslcrl"
            raise TlsFailure(f"cannot read the file in {files}: {error.strerror}") from None
        raise


def _is_about_a_tls_file(error: OSError, url: PostgresUrl) -> bool:
    """A missing certificate and a missing socket raise the same error, with no file's name."""
    files = [*url.tls_files]
    if isinstance(error, PermissionError):  # The default files may be absent, but not unreadable.
        files += url.default_tls_files
    for file in files:
        try:
            file.open("rb").close()
        except OSError as failure:
            if failure.errno == error.errno:
                return True
    return False


def create_sqlite_file(path: Path) -> None:
    """Make the file, private and in WAL mode, where readers do not wait for the writer."""
    path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    if not path.exists():
        path.touch(mode=0o600)
    deadline = time.monotonic() + _SQLITE_BUSY_SECONDS
    while True:
        connection = sqlite3.connect(path, timeout=_SQLITE_BUSY_SECONDS)
        try:
            connection.execute("PRAGMA journal_mode = WAL")
            return
        except sqlite3.OperationalError as error:
            # This pragma ignores the busy timeout when two processes run it together.
            if "locked" not in str(error) or time.monotonic() > deadline:
                raise
            time.sleep(0.05)
        finally:
            connection.close()
