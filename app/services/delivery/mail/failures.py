"""Classifying SMTP errors as temporary or permanent."""

import re

_LOGIN_CODES = (530, 534, 535, 538)
_STATUS = re.compile(r"\b5\.\d{1,3}\.\d{1,3}\b")
_NO_SUCH_MAILBOX = ("5.1.1", "5.1.2", "5.1.3", "5.1.6", "5.1.10", "5.2.1")
_BAD_SENDER = ("5.1.7", "5.1.8")
_ADDRESS = re.compile(r"\S*@\S*")
# Many servers send no enhanced status code, and refuse the sender only at RCPT or DATA, so the
# reply's text is searched too.
_ABOUT_US = re.compile(r"relay|authenticat|sender|send ?as|starttls|not verified", re.IGNORECASE)


class Undeliverable(Exception):
    """A permanent failure: a retry will not help."""


class Deferred(Exception):
    """A temporary failure of this message. The connection is still usable."""


def of_sender(code: int, text: str) -> Deferred:
    """Our own mail settings are at fault, so the message is retried until they are corrected."""
    return Deferred(f"{code} {text} (check SSO_SMTP_URL and SSO_MAIL_FROM)")


def of_recipient(code: int, text: str) -> Exception:
    # At RCPT the server has not seen the message, so a policy refusal (5.7.x) is about the sender.
    return _classify(code, text, is_by_policy=_status(text).startswith("5.7."))


def of_message(code: int, text: str) -> Exception:
    return _classify(code, text, is_by_policy=False)


def _classify(code: int, text: str, *, is_by_policy: bool) -> Exception:
    if code < 500:
        return Deferred(f"{code} {text}")
    status = _status(text)
    names_us = status not in _NO_SUCH_MAILBOX and _ABOUT_US.search(_ADDRESS.sub("", text))
    if is_by_policy or code in _LOGIN_CODES or status in _BAD_SENDER or names_us:
        return of_sender(code, text)
    return Undeliverable(f"{code} {text}")


def _status(text: str) -> str:
    found = _STATUS.match(text)
    return found[0] if found else ""
