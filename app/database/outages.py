"""Telling a database outage from a bug of ours, and describing it safely for the log."""

import sqlite3

import asyncpg
from sqlalchemy import exc

OUTAGES = (
    OSError,
    exc.DBAPIError,
    sqlite3.Error,
    asyncpg.PostgresError,
    asyncpg.InterfaceError,
    asyncpg.InternalClientError,
)
OUR_OWN_FAULTS = (
    exc.IntegrityError,
    exc.DataError,
    exc.ProgrammingError,
    sqlite3.IntegrityError,
    asyncpg.IntegrityConstraintViolationError,
    asyncpg.DataError,
)
_LOST_STATEMENT = ("26000", "42P05")  # A prepared statement is unknown, or its name is taken.
_CAUSES = {
    "25006": "the database is read-only",
    "25P03": "the server ended a transaction that had been idle for too long",
    "53100": "the database's disk is full",
    "53300": "the database has too many connections",
    "SQLITE_BUSY": "the database is locked",
    "SQLITE_FULL": "the database's disk is full",
    "SQLITE_READONLY": "the database is read-only",
}


class TlsFailure(ConnectionError):
    def __init__(self, cause: object) -> None:
        super().__init__(f"TLS failed: {cause}")


def original(error: BaseException) -> BaseException:
    """The driver's error, if SQLAlchemy has wrapped one."""
    return getattr(error, "orig", None) or error


def would_fail_alone_too(error: BaseException) -> bool:
    """Whether the connection failed, as in a timeout, so that retrying singly would not help."""
    return isinstance(original(error), OSError | sqlite3.OperationalError)


def sqlstate(error: BaseException) -> str | None:
    """PostgreSQL's code for the error, or SQLite's name for it."""
    cause = original(error)
    return getattr(cause, "sqlstate", None) or getattr(cause, "sqlite_errorname", None)


def describe(error: BaseException) -> str:
    """Its cause, for the log. This is never the driver's message, which can quote data."""
    name, code = type(original(error)).__name__, sqlstate(error)
    return diagnosis(error) or (_CAUSES.get(code, f"{name} ({code})") if code else name)


def diagnosis(error: BaseException) -> str | None:
    """For a fault in the set-up, words that are safe to log. Other messages can quote data."""
    if isinstance(error, TlsFailure):
        return str(error)
    if sqlstate(error) in _LOST_STATEMENT:
        return "a pooler mixed up prepared statements; add ?statement_cache_size=0 to the URL"
    return None
