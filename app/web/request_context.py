"""What every request gets: an ID, a bound on its body, safe headers, a log line and a timing."""

import random
import re
import time
from collections.abc import Iterable, Mapping
from logging import DEBUG, INFO

from starlette.requests import ClientDisconnect, Request
from starlette.responses import Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send
from structlog.contextvars import bind_contextvars

from app import tracing
from app.errors import BodyTooLarge, InternalError
from app.logs import log
from app.schemas.import_export import MAX_FILE_BYTES
from app.web import problems, scim_audit
from app.web.request import path_of

Header = tuple[bytes, bytes]

MAX_BODY_BYTES = 5 * 1024 * 1024
# These routes read no body until they know that an admin sent it.
_IMPORTS = ("/admin/users/import", "/console/users/import")
_REQUEST_ID = re.compile(rb"[\w.-]{1,64}")
_HEADERS = [
    (b"cache-control", b"no-store"),
    (b"x-content-type-options", b"nosniff"),
    (b"referrer-policy", b"same-origin"),
]
_ROUTINE = frozenset({"/sessions/current", "/healthz", "/readyz", "/metrics"})


class RequestContext:
    """The state of one request, for the middleware below and for routes that have a shortcut."""

    __slots__ = ("_bytes_left", "_id", "_limit", "_receive", "_scope", "_started", "is_too_large")

    def __init__(
        self, scope: Scope, headers: Mapping[bytes, bytes], receive: Receive, limit: int
    ) -> None:
        self._started = time.perf_counter()
        self._scope, self._receive = scope, receive
        self._limit = self._bytes_left = limit
        # `int` refuses thousands of digits, and the HTTP parser allows that many zeros.
        self.is_too_large = int(headers.get(b"content-length", b"").lstrip(b"0") or 0) > limit
        given = headers.get(b"x-request-id")
        # The ID is not a secret, so `random` will do, and saves a system call.
        self._id = (
            given if given and _REQUEST_ID.fullmatch(given) else b"%016x" % random.getrandbits(64)
        )
        bind_contextvars(request_id=self._id.decode())

    async def receive(self) -> Message:
        message = await self._receive()
        self._bytes_left -= len(message.get("body", b""))
        if self._bytes_left < 0:
            raise self.too_large()
        return message

    def too_large(self) -> BodyTooLarge:
        return BodyTooLarge.over(self._limit)

    def stamped(self, headers: Iterable[Header]) -> list[Header]:
        return [*headers, *_HEADERS, (b"x-request-id", self._id)]

    def apology(self) -> Response:
        return problems.answer(Request(self._scope), InternalError(reference=self._id.decode()))

    def report(self, route: str, status: int) -> None:
        """The route's pattern, never the URL: paths and queries carry tokens and SAML messages."""
        seconds, method = time.perf_counter() - self._started, self._scope["method"]
        rt = self._scope["app"].state.runtime
        rt.metrics.observe(route, status, seconds)
        if rt.tracer:
            headers, request_id = self._scope["headers"], self._id.decode()
            tracing.record_request(rt.tracer, headers, method, route, status, seconds, request_id)
        level = DEBUG if route in _ROUTINE and method == "GET" and status < 500 else INFO
        if log.is_enabled_for(level):
            ms = round(seconds * 1e3, 1)
            log.log(level, "request", method=method, route=route, status=status, ms=ms)


class RequestContextMiddleware:
    def __init__(self, app: ASGIApp) -> None:
        self.app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self.app(scope, receive, send)
            return
        limit = MAX_FILE_BYTES if path_of(scope) in _IMPORTS else MAX_BODY_BYTES
        context, status = RequestContext(scope, dict(scope["headers"]), receive, limit), 0

        async def stamped_send(message: Message) -> None:
            nonlocal status
            if message["type"] == "http.response.start":
                status = message["status"]
                message["headers"] = context.stamped(message["headers"])
            await send(message)

        try:
            if context.is_too_large:
                request, problem = Request(scope), context.too_large()
                await scim_audit.record_unrouted(request, problem)
                await problems.answer(request, problem)(scope, receive, stamped_send)
            else:
                await self.app(scope, context.receive, stamped_send)
        except ClientDisconnect:
            pass
        except Exception:
            log.exception("unhandled error")
            if status:
                raise
            await context.apology()(scope, receive, stamped_send)
        # `scope["route"].path` lacks the prefix that the route was included under.
        matched = scope.get("fastapi", {}).get("effective_route_context") or scope.get("route")
        context.report(getattr(matched, "path", "other"), status)
