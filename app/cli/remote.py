"""Calling a running service, with every fault turned into one line."""

import ssl
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import Any

import httpx

from app.cli.output import Failure
from app.proxies import UnusableProxy, proxy_for
from app.urls import origin_of


class Refused(Failure):
    def __init__(self, message: str, status: int) -> None:
        super().__init__(message)
        self.status = status


class Remote:
    def __init__(self, url: str, token: str | None = None) -> None:
        if origin_of(url) is None:
            raise Failure(f"{url} is not a full http:// or https:// URL")
        if token and not (token.isascii() and token.isprintable()):
            raise Failure("the admin token holds characters that no token has")
        self._url = url.rstrip("/")
        self._headers = {"Authorization": f"Bearer {token}"} if token else {}

    def call(
        self, method: str, path: str, *, expect: str, revision: int | None = None, **request: Any
    ) -> dict[str, Any]:
        """Return the JSON answer, which must have the field `expect`."""
        headers = {} if revision is None else {"If-Match": f'"{revision}"'}
        with self._open(method, path, headers, request) as response:
            if response.status_code == httpx.codes.NO_CONTENT:
                return {}
            if response.is_success and expect in (fields := _fields(response)):
                return fields
            raise self._failure(response)

    def items(self, path: str, **filters: object) -> Iterator[dict[str, Any]]:
        """All of a list, page after page."""
        query = filters | {"limit": 1000}
        while True:
            page = self.call("GET", path, expect="items", params=query)
            yield from page["items"]
            if page["next"] is None:
                return
            query["cursor"] = page["next"]

    @contextmanager
    def stream(
        self, method: str, path: str, *, expect: str, **request: Any
    ) -> Iterator[httpx.Response]:
        """An answer to read as it comes, which must have the media type `expect`."""
        with self._open(method, path, {"Accept": expect}, request) as response:
            media_type = response.headers.get("content-type", "")
            if not (response.is_success and media_type.startswith(expect)):
                raise self._failure(response)
            try:
                yield response
            except httpx.HTTPError as error:
                raise Failure(f"the answer from {self._url} broke off: {_cause(error)}") from None

    @cached_property
    def _tls(self) -> ssl.SSLContext:
        return httpx.create_ssl_context()  # Loading the CAs takes longer than most calls do.

    @contextmanager
    def _open(
        self, method: str, path: str, headers: dict[str, str], request: dict[str, Any]
    ) -> Iterator[httpx.Response]:
        try:
            proxy = proxy_for(self._url, or_all_proxy=True)
        except UnusableProxy as error:
            raise Failure(str(error)) from None
        url, headers = self._url + path, self._headers | headers
        try:
            transport = httpx.HTTPTransport(verify=self._tls, proxy=proxy)
            with (
                httpx.Client(transport=transport, timeout=30) as client,
                client.stream(method, url, headers=headers, **request) as response,
            ):
                yield response
        except BrokenPipeError:  # Our own output was closed, as by `head`.
            raise
        except (httpx.HTTPError, httpx.InvalidURL, OSError) as error:
            way = f" through the proxy {proxy.netloc.decode()}" if proxy else ""
            raise Failure(f"cannot reach {self._url}{way}: {_cause(error)}") from None

    def _failure(self, response: httpx.Response) -> Failure:
        fields, status = _fields(response), response.status_code
        if response.is_error and (detail := fields.get("detail") or fields.get("message")):
            code = f" ({fields['code']})" if "code" in fields else ""
            return Refused(f"{detail}{code}", status)
        if status == httpx.codes.REQUEST_ENTITY_TOO_LARGE:
            return Refused(f"a proxy in front of {self._url} takes no body this large", status)
        return Failure(f"{self._url} does not answer as Stagedoor does (HTTP {status})")


def _fields(response: httpx.Response) -> dict[str, Any]:
    response.read()
    try:
        answer = response.json()
    except ValueError:
        return {}
    return answer if isinstance(answer, dict) else {}


def _cause(error: Exception) -> str:
    return str(error) or type(error).__name__
