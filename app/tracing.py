"""OpenTelemetry traces, if the standard OTEL_* variables name a collector.

FastAPI's own spans hold the URL, which can carry a token or a SAML message. Ours hold its pattern.
"""

import os
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from opentelemetry import propagate
from opentelemetry.trace import SpanKind, StatusCode, Tracer

from app import __version__
from app.logs import log

if TYPE_CHECKING:
    from opentelemetry.sdk.trace import TracerProvider

_PROTOCOL = "http/protobuf"


def _option(name: str) -> str | None:
    return os.getenv(f"OTEL_EXPORTER_OTLP_TRACES_{name}") or os.getenv(f"OTEL_EXPORTER_OTLP_{name}")


def _is_wanted() -> bool:
    if os.getenv("OTEL_SDK_DISABLED", "").lower() == "true":
        return False
    exporters = os.getenv("OTEL_TRACES_EXPORTER", "").lower()
    return "otlp" in exporters if exporters else bool(_option("ENDPOINT"))


def _provider() -> "TracerProvider | None":
    """A fault is only a warning, since a platform may set these variables for every program."""
    if (protocol := _option("PROTOCOL") or _PROTOCOL) != _PROTOCOL:
        log.warning(f"no traces are sent: the OTLP protocol must be {_PROTOCOL}", given=protocol)
        return None
    try:
        from opentelemetry.exporter.otlp.proto.http.trace_exporter import OTLPSpanExporter
        from opentelemetry.sdk.resources import Resource
        from opentelemetry.sdk.trace import TracerProvider
        from opentelemetry.sdk.trace.export import BatchSpanProcessor
    except ImportError:
        log.warning("no traces are sent: install Stagedoor with the extra `tracing`")
        return None
    resource = Resource.create({"service.version": __version__})
    if str(resource.attributes["service.name"]).startswith("unknown_service"):
        resource = resource.merge(Resource({"service.name": "stagedoor"}))
    provider = TracerProvider(resource=resource)
    provider.add_span_processor(BatchSpanProcessor(OTLPSpanExporter()))
    return provider


@contextmanager
def open_tracer() -> Iterator[Tracer | None]:
    if (provider := _provider() if _is_wanted() else None) is None:
        yield None
        return
    try:
        yield provider.get_tracer("stagedoor", __version__)
    finally:
        provider.shutdown()


def record_request(
    tracer: Tracer,
    headers: Iterable[tuple[bytes, bytes]],
    method: str,
    route: str,
    status: int,
    seconds: float,
    request_id: str,
) -> None:
    """One span, in the caller's trace if its headers name one."""
    carrier = {name.decode("latin-1"): value.decode("latin-1") for name, value in headers}
    span = tracer.start_span(
        f"{method} {route}",
        propagate.extract(carrier),
        SpanKind.SERVER,
        {"http.request.method": method, "http.route": route, "stagedoor.request_id": request_id},
        start_time=time.time_ns() - int(seconds * 1e9),
    )
    if status:  # There is none if the client left first.
        span.set_attribute("http.response.status_code", status)
    if status >= 500:
        span.set_status(StatusCode.ERROR)
    span.end()
