"""Traces, as a collector receives them."""

import sys

from opentelemetry.proto.collector.trace.v1.trace_service_pb2 import ExportTraceServiceRequest

from app import tracing
from tests.support.clients import ACS, CONFIG, ok

TRACE_ID = "0af7651916cd43dd8448eb211c80319c"


async def test_spans_name_routes_and_hold_no_secret(stage, web_server):
    received = []

    def collect(request):
        received.append(request.body())
        request.answer(200)

    web_server.pages["/v1/traces"] = collect
    service = await stage.serve(OTEL_EXPORTER_OTLP_ENDPOINT=web_server.url, NO_PROXY="localhost")
    await service.activate()
    visitor = await service.signed_in()
    test_url = ok(await service.admin.post(f"{CONFIG}/test"))["url"]
    await visitor.begin(test_url)
    await visitor.http.get("/auth/set-password", params={"token": "sd_password_secret"})
    parent = {"traceparent": f"00-{TRACE_ID}-b7ad6b7169203331-01", "X-Request-ID": "from-the-site"}
    ok(await visitor.http.get("/sessions/current", headers=parent))
    service.process.child.terminate()  # What is still waiting is sent first.
    await service.process.exit_code()

    batches = [
        each
        for body in received
        for each in ExportTraceServiceRequest.FromString(body).resource_spans
    ]
    spans = {s.name: s for batch in batches for scope in batch.scope_spans for s in scope.spans}
    assert {f"POST {ACS}", "GET /saml/test/{secret}", "GET /auth/set-password"} <= spans.keys()
    check = spans["GET /sessions/current"]
    assert check.trace_id.hex() == TRACE_ID
    assert check.start_time_unix_nano < check.end_time_unix_nano
    assert {a.key: a.value.string_value or a.value.int_value for a in check.attributes} == {
        "http.request.method": "GET",
        "http.route": "/sessions/current",
        "http.response.status_code": 200,
        "stagedoor.request_id": "from-the-site",
    }
    named = {each.key: each.value.string_value for each in batches[0].resource.attributes}
    assert named["service.name"] == "stagedoor"
    for secret in ("sd_", test_url.rpartition("/")[2], "SAMLResponse", "admin-token"):
        assert secret.encode() not in b"".join(received)


def test_it_is_off_unless_a_collector_is_named_and_can_be_used(monkeypatch, capsys):
    def is_on(**variables):
        with monkeypatch.context() as patch:
            for name, value in variables.items():
                patch.setenv(f"OTEL_{name}", value)
            with tracing.open_tracer() as tracer:
                return tracer is not None

    collector = {"EXPORTER_OTLP_TRACES_ENDPOINT": "http://127.0.0.1:1/v1/traces"}
    assert is_on(**collector)
    assert not is_on()
    assert not is_on(**collector, SDK_DISABLED="true")
    assert not is_on(**collector, TRACES_EXPORTER="none")
    assert capsys.readouterr().out == ""
    assert not is_on(**collector, EXPORTER_OTLP_PROTOCOL="grpc")
    assert "must be http/protobuf" in capsys.readouterr().out
    monkeypatch.setitem(sys.modules, "opentelemetry.sdk.resources", None)
    assert not is_on(**collector)
    assert "the extra `tracing`" in capsys.readouterr().out
