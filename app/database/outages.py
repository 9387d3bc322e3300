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


class TlsFailure(ConnectionError):
    def __init__(self, cause: object) -> None:
        super().__init__(f"TLS failed: {cause}")


def original(error: BaseException) -> BaseException:
    """The driver's error, if SQLAlchemy has wrapped one."""
    return getattr(error, "orig", None) or error


def would_fail_alone_too(error: BaseException) -> bool:
    """Whether the connection failed, as in a timeout, so that retrying singly would not help."""
    return isinstance(original(error), OSError | sqlite3.OperationalError)


def diagnosis(error: BaseException) -> str | None:
    """For a fault in the set-up, words that are safe to log. Other messages can quote data."""
    if isinstance(error, TlsFailure):
        return str(error)
    if getattr(original(error), "sqlstate", None) in _LOST_STATEMENT:
        return "a pooler mixed up prepared statements; add ?statement_cache_size=0 to the URL"
    return None
