"""Handing a message to the SMTP server, or to a folder when there is none."""

import asyncio
import ssl
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager, suppress
from email.message import EmailMessage
from functools import partial
from pathlib import Path
from urllib.parse import SplitResult, unquote, urlsplit

import aiosmtplib

from app.logs import log
from app.services.delivery.mail import failures
from app.settings import Settings
from app.urls import is_loopback

SEND_SECONDS = 20
TRANSIENT = (aiosmtplib.SMTPException, OSError)
_PORTS = {"smtp": 25, "smtp+starttls": 587, "smtps": 465}

Send = Callable[[EmailMessage], Awaitable[None]]


@asynccontextmanager
async def connect(settings: Settings) -> AsyncIterator[Send]:
    if settings.smtp_url is None:
        yield lambda message: asyncio.to_thread(_save, settings.data_dir / "mail", message)
        return
    url = urlsplit(settings.smtp_url.get_secret_value())
    client = aiosmtplib.SMTP(
        hostname=url.hostname,
        port=url.port or _PORTS[url.scheme],
        use_tls=url.scheme == "smtps",
        start_tls=url.scheme == "smtp+starttls",  # Required, with no fallback to plain text.
        timeout=SEND_SECONDS,
    )
    try:
        await client.connect()
        if url.scheme == "smtp":
            await _encrypt_if_offered(client, url)
        if url.username:
            await client.login(unquote(url.username), unquote(url.password or ""))
        yield partial(_send, client)
        with suppress(*TRANSIENT):
            await client.quit()
    finally:
        client.close()


async def _encrypt_if_offered(client: aiosmtplib.SMTP, url: SplitResult) -> None:
    try:
        await client.ehlo()
    except aiosmtplib.SMTPHeloError:
        await client.helo()
    if not client.supports_extension("starttls"):
        if url.username and not is_loopback(url.hostname or ""):
            log.warning("the mail server offers no STARTTLS, so its password is sent in clear")
        return
    # Opportunistic TLS: relays often have self-signed certificates, and an attacker who could forge
    # one could as easily strip STARTTLS.
    unverified = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    unverified.check_hostname, unverified.verify_mode = False, ssl.CERT_NONE
    try:
        await client.starttls(tls_context=unverified)
    except TRANSIENT as error:
        if url.username:
            cause = f"STARTTLS failed, so the password was not sent: {error}"
            raise aiosmtplib.SMTPException(cause) from None
        client.close()
        await client.connect()


async def _send(client: aiosmtplib.SMTP, message: EmailMessage) -> None:
    sender, recipient = (message[name].addresses[0].addr_spec for name in ("From", "To"))
    try:
        async with asyncio.timeout(SEND_SECONDS):
            await client.sendmail(sender, [recipient], message.as_bytes())
    except aiosmtplib.SMTPSenderRefused as error:
        if error.code < 500:
            raise
        raise failures.of_sender(error.code, error.message) from None
    except aiosmtplib.SMTPRecipientsRefused as error:
        raise failures.of_recipient(error.recipients[0].code, error.recipients[0].message) from None
    except aiosmtplib.SMTPDataError as error:
        raise failures.of_message(error.code, error.message) from None


def _save(folder: Path, message: EmailMessage) -> None:
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    name = f"{message['Date'].datetime:%Y%m%dT%H%M%S}-{message['Message-ID'][1:13]}"
    unfinished = folder / f".{name}"
    unfinished.write_bytes(message.as_bytes())
    unfinished.replace(folder / f"{name}.eml")
