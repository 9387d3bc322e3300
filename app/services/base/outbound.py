"""Outbound HTTP for URLs that people enter: SSRF checks, proxy, private CA, and limits."""

import asyncio
import os
import socket
import ssl
import time
from collections.abc import Collection, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache

import httpx

from app.proxies import UnusableProxy, proxy_for
from app.text import one_line
from app.urls import Network, is_link_local, is_loopback, is_public, origin_of

_CONNECT_SECONDS = 10 / 3
_LOOK_UP_SECONDS = 2
_ROOTS_KEPT_SECONDS = 60
# The same message covers an unknown name and gives no address, so an outsider cannot map our
# network.
_NOT_PUBLIC = "must lead to a public address, unless SSO_SETUP_LINK_NETWORKS allows another"


class CallFailed(Exception):
    """No complete response came. The message gives the cause."""


class CallRefused(CallFailed):
    """One of our own rules refused the call. The message is a predicate, such as "leads to …"."""


class AnswerTooLarge(CallFailed):
    pass


@dataclass(frozen=True, slots=True)
class Answer:
    status: int
    body: bytes
    """Empty unless the status is 2xx and a body was wanted."""
    headers: Mapping[str, str]


async def call(
    method: str,
    url: str,
    *,
    seconds: float,
    headers: Mapping[str, str] | None = None,
    content: bytes | None = None,
    max_bytes: int | None = None,
    max_redirects: int = 0,
    public_or: Collection[Network] | None = None,
) -> Answer:
    """Make one request, and raise CallFailed unless a complete response comes in time.

    Without `max_bytes` the body is not read. Without `max_redirects` a redirect is returned, not
    followed. Pass `public_or` for an untrusted URL: it may then resolve only to public addresses or
    to these networks.
    """
    proxy = None
    try:
        async with asyncio.timeout(seconds):
            headers = {**(headers or {}), "Accept-Encoding": "identity"}
            request = httpx.Request(method, url, headers=headers, content=content)
            # Plain HTTP is allowed only to loopback, which a proxy cannot reach for us.
            proxy = proxy_for(url) if request.url.scheme == "https" else None
            if public_or is None:
                addresses = await _checked_addresses(request.url, is_proxied=proxy is not None)
            else:
                addresses = await _public_addresses(request.url, public_or)
            async with await _client(proxy, request.url.raw_host.decode()) as client:
                return await _follow(client, request, addresses, max_bytes, max_redirects)
    except TimeoutError:
        cause = f"no full answer within the time limit of {seconds:g} seconds"
    except (httpx.HTTPError, httpx.InvalidURL, OSError, UnicodeError, UnusableProxy) as error:
        cause = one_line(str(error)) or type(error).__name__
    if proxy:
        which = f", {proxy.netloc.decode()}" if public_or is None else ""
        cause += f" (through HTTPS_PROXY{which})"
    raise CallFailed(cause)


def check_addresses(scheme: str, addresses: Iterable[str]) -> None:
    for address in addresses:
        if is_link_local(address):
            raise CallRefused(f"leads to the link-local address {address}")
        if scheme == "http" and not is_loopback(address):
            raise CallRefused("may use plain HTTP on loopback only")


async def _checked_addresses(url: httpx.URL, *, is_proxied: bool) -> list[str]:
    """Resolve the host and apply the SSRF checks.

    Returns no addresses for a proxied call: the proxy gets the host name, as its rules use names.
    """
    if is_proxied:
        # Behind a proxy, external names often do not resolve here, so a failed look-up is no error.
        with suppress(socket.gaierror, TimeoutError):
            async with asyncio.timeout(_LOOK_UP_SECONDS):
                await _checked_addresses(url, is_proxied=False)
        return []
    addresses = await _look_up(url)
    check_addresses(url.scheme, addresses)
    return addresses


async def _public_addresses(url: httpx.URL, networks: Collection[Network]) -> list[str]:
    """Resolve an untrusted URL's host, and refuse internal addresses (SSRF).

    Even a proxy is given these addresses, since its own look-up of the name could lead anywhere.
    """
    try:
        addresses = await _look_up(url)
    except socket.gaierror:
        raise CallRefused(_NOT_PUBLIC) from None
    if not (addresses and all(is_public(address, networks) for address in addresses)):
        raise CallRefused(_NOT_PUBLIC)
    check_addresses(url.scheme, addresses)
    # IPv4 first, since any proxy can reach it.
    return sorted(addresses, key=lambda address: ":" in address)


async def _look_up(url: httpx.URL) -> list[str]:
    loop = asyncio.get_running_loop()
    found = await loop.getaddrinfo(url.raw_host.decode(), None, type=socket.SOCK_STREAM)
    return list(dict.fromkeys(str(each[4][0]) for each in found))


class _TlsToHost(ssl.SSLContext):
    """Verifies the certificate against `host`, though we connect by IP address or by a tunnel."""

    host: str

    def wrap_bio(
        self,
        incoming: ssl.MemoryBIO,
        outgoing: ssl.MemoryBIO,
        server_side: bool = False,
        server_hostname: str | bytes | None = None,
        session: ssl.SSLSession | None = None,
    ) -> ssl.SSLObject:
        return super().wrap_bio(incoming, outgoing, server_side, self.host, session)


@lru_cache(maxsize=4)
def _tls_to(host: str, _roots: object) -> ssl.SSLContext:
    """Cached until `_roots` changes, since loading the CAs costs more than sending a webhook."""
    tls = ssl.create_default_context()  # It reads SSL_CERT_FILE.
    tls.__class__ = _TlsToHost  # Keeps every default of this version of Python.
    assert isinstance(tls, _TlsToHost)
    tls.host = host
    return tls


async def _client(proxy: httpx.URL | None, host: str) -> httpx.AsyncClient:
    roots = os.environ.get("SSL_CERT_FILE"), int(time.monotonic() / _ROOTS_KEPT_SECONDS)
    tls, to_proxy = await asyncio.to_thread(_tls_to, host, roots), None
    if proxy and proxy.scheme == "https":
        to_proxy = await asyncio.to_thread(ssl.create_default_context)
    return httpx.AsyncClient(
        verify=tls,
        proxy=proxy and httpx.Proxy(proxy, ssl_context=to_proxy),
        trust_env=False,
        timeout=httpx.Timeout(None, connect=_CONNECT_SECONDS),
    )


async def _follow(
    client: httpx.AsyncClient,
    request: httpx.Request,
    addresses: list[str],
    max_bytes: int | None,
    max_redirects: int,
) -> Answer:
    for _ in range(max_redirects + 1):
        response = await _send(client, request, addresses)
        try:
            if not (max_redirects and response.has_redirect_location):
                body = await _read(response, max_bytes)
                return Answer(response.status_code, body, response.headers)
        finally:
            await response.aclose()
        target = request.url.join(response.headers["location"])
        if origin_of(str(target)) != origin_of(str(request.url)):
            raise CallRefused("redirects to another host; use that URL")
        request.url = target
    raise CallRefused("redirects too many times")


async def _send(
    client: httpx.AsyncClient, request: httpx.Request, addresses: list[str]
) -> httpx.Response:
    """Connect to an address that was checked, not to the name, to prevent DNS rebinding."""
    url = request.url
    pinned = client.build_request(
        request.method,
        url.copy_with(host=addresses[0]) if addresses else url,
        headers=request.headers,
        content=request.content,
    )
    try:
        return await client.send(pinned, stream=True)
    except (httpx.ConnectError, httpx.ConnectTimeout) as error:
        if len(addresses) <= 1 or "CERTIFICATE_VERIFY_FAILED" in str(error):
            raise
    return await _send(client, request, addresses[1:])


async def _read(response: httpx.Response, max_bytes: int | None) -> bytes:
    body = bytearray()
    if max_bytes is not None and response.is_success:
        async for chunk in response.aiter_raw():
            body += chunk
            if len(body) > max_bytes:
                raise AnswerTooLarge(f"the answer exceeds the size limit of {max_bytes} bytes")
    return bytes(body)
