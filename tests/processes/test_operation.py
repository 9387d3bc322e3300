"""One real process, in bad times."""

import asyncio
import json
import signal
import sqlite3
import threading
from contextlib import closing, suppress
from urllib.parse import urlencode

import httpx

from tests.support.clients import ACS, CONFIG, bearer, ok, refusal
from tests.support.gateway import Gateway
from tests.support.idp import encoded, person
from tests.support.keys import credential
from tests.support.postgres import Postgres, pgbouncer
from tests.support.processes import SECRETS, eventually
from tests.support.receiver import Receiver
from tests.support.smtp import recipient
from tests.support.xml_security import query_of


async def test_without_postgres_no_one_is_admitted_and_it_recovers_by_itself(stage):
    with Postgres() as postgres:
        service = await stage.serve(SSO_DATABASE_URL=postgres.url())
        await service.activate()
        visitor, waiting = await service.signed_in(), service.visitor()
        assert await visitor.session()
        request = await waiting.begin()
        postgres.stop()
        for response in (
            await visitor.http.get("/sessions/current"),
            await waiting.answer(request),
            await service.anyone.get("/readyz"),
            await service.password_sign_in("ada", "any"),
            await service.admin.get(CONFIG),
        ):
            assert refusal(response) == (503, "database_unavailable")
        assert (await service.anyone.get("/healthz")).status_code == 200
        assert "stagedoor_database_up 0.0" in (await service.site.get("/metrics")).text

        postgres.start()
        assert (await waiting.answer(request)).status_code == 303
        postgres.stop()  # Unnoticed this time, so the pools hold dead connections.
        postgres.start()
        assert await visitor.session()
        await service.signed_in()
        service.process.kill()


async def test_a_database_that_hangs_is_given_up_on(stage):
    with Postgres() as postgres:
        service = await stage.serve(SSO_DATABASE_URL=postgres.url())
        await service.activate()
        visitor = await service.signed_in()
        with postgres.frozen():
            answers = await asyncio.gather(
                visitor.http.get("/sessions/current"),
                service.anyone.get("/readyz"),
                service.anyone.get("/auth/method"),
            )
        assert [answer.status_code for answer in answers] == [503] * 3
        assert await visitor.session()
        service.process.kill()


async def test_it_serves_through_a_gateway_that_forgets_and_a_pooler(stage, postgres):
    url = f"{await postgres.new_database()}?statement_cache_size=0"
    async with pgbouncer(postgres) as port, Gateway(port) as gateway:
        url = url.replace(f":{postgres.port}/", f":{gateway.port}/")
        service = await stage.serve(SSO_DATABASE_URL=url)
        await service.activate()
        visitor = await service.signed_in()
        for manner in ("reset when used", "silently"):
            gateway.drop(manner)
            await asyncio.sleep(0.1)  # No gateway drops a connection in the instant after its use.
            assert all(await asyncio.gather(visitor.session(), service.signed_in(person("bo"))))
        service.process.kill()


async def test_sigterm_finishes_a_request_in_flight(stage):
    service = await stage.serve()
    await service.activate()
    visitor, is_half_sent = service.visitor(), asyncio.Event()
    request = await visitor.begin()
    form = {"SAMLResponse": encoded(service.idp.response(request.id)), "RelayState": request.id}
    body = urlencode(form).encode()

    async def is_closed():
        with suppress(httpx.TransportError):
            return not await service.client().get("/healthz")
        return True

    async def slowly():
        yield body[:100]
        is_half_sent.set()
        await eventually(is_closed)
        yield body[100:]

    post = asyncio.create_task(visitor.http.post(ACS, content=slowly()))
    await is_half_sent.wait()
    await service.anyone.get("/readyz")  # By now the server has read the first half.
    service.process.child.send_signal(signal.SIGTERM)
    assert (await post).status_code == 303
    assert await service.process.exit_code() in (0, -signal.SIGTERM)


async def test_mail_queued_while_smtp_was_down_survives_a_kill(stage, database_url, mail_server):
    smtp = mail_server()
    service = await stage.serve(SSO_DATABASE_URL=database_url, SSO_SMTP_URL=smtp.url)
    emails = [(await service.add_user(f"user{number}"))["email"] for number in range(30)]
    await service.activate()

    async def has_tried():
        return all(each["attempts"] for each in await service.items("mail"))

    await eventually(has_tried)
    service.process.kill()
    smtp.start()
    service.launch()
    await eventually(lambda: len(smtp.messages) >= 30)
    assert sorted(map(recipient, smtp.messages)) == sorted(emails)


async def test_kill_9_loses_neither_a_webhook_being_sent_nor_one_that_waits(stage, web_server):
    service = await stage.serve()
    hook = await Receiver(web_server).register(service)
    hook.gate = threading.Event()
    for login_id in ("ada", "bob"):
        await service.add_user(login_id)
    await eventually(lambda: hook.requests)
    service.process.kill()
    hook.gate.set()
    ((_, cut_off),), hook.requests = hook.requests, []

    with closing(sqlite3.connect(stage.folder / "data/stagedoor.db")) as db, db:
        # Saves waiting for the lease to run out.
        lapse = "UPDATE deliveries SET leased_until = created_at WHERE leased_until IS NOT NULL"
        assert db.execute(lapse).rowcount == 1
    service.launch()
    await eventually(lambda: len(hook.requests) == 2)
    assert hook.requests[0][1]["webhook-id"] == cut_off["webhook-id"]
    assert [each["data"]["user"]["login_id"] for each in hook.take()] == ["ada", "bob"]


async def test_metadata_is_refreshed_on_a_schedule(stage, web_server):
    service, successor = await stage.serve(SSO_METADATA_REFRESH_SECONDS=1), credential("next idp")
    web_server.pages["/idp"] = service.idp.metadata()
    await service.activate({"identity_provider": {"metadata_url": f"{web_server.url}/idp"}})
    await eventually(lambda: web_server.requested)
    web_server.pages["/idp"] = service.idp.metadata(successor)
    await eventually(lambda: service.items("events", kind="metadata_refreshed"))
    await service.signed_in(signing={"signer": successor})


async def test_logs_are_json_with_a_request_id_and_hold_no_secret(stage):
    service, key = await stage.serve(SSO_LOG_LEVEL="debug"), credential("sp").key_pem()
    await service.add_user("bo", password="correct horse")
    await service.password_sign_in("bo", "correct horse")
    await service.anyone.get("/auth/set-password?token=a-reset-token")
    await service.admin.patch(CONFIG, json={"certificate": key})
    await service.activate({"service_provider": {"private_key": key}})
    test_url = ok(await service.admin.post(f"{CONFIG}/test"))["url"]
    visitor = service.visitor()
    await visitor.begin(test_url)
    await visitor.sign_in(person(note="only-in-the-response"), signed="nothing")
    landed = await visitor.answer(await visitor.begin(state="s"))
    traced = bearer(visitor.token) | {"X-Request-ID": "trace-1"}
    answer = await service.anyone.get("/sessions/current", headers=traced)
    assert answer.headers["x-request-id"] == "trace-1"

    await eventually(lambda: "trace-1" in service.process.output)
    output = service.process.output
    requests = [each for each in map(json.loads, output.splitlines()) if each["event"] == "request"]
    assert len({each["request_id"] for each in requests}) == len(requests) > 10
    for secret in [
        *SECRETS.values(),
        *visitor.http.cookies.values(),
        query_of(landed.headers["location"])["code"],
        test_url.rpartition("/")[2],
        key.splitlines()[1],
        "correct horse",
        "a-reset-token",
        "only-in-the-response",
        encoded(b"<samlp:Response"),
    ]:
        assert secret not in output
