"""Webhooks' endpoints, signatures and retries."""

import asyncio
import threading
from datetime import datetime, timedelta

import pytest
from sqlalchemy import select, update

from app.errors import StartupError
from app.models import Mail
from app.models.webhook import Delivery
from app.services.delivery import backoff
from app.services.delivery.webhooks import dispatcher
from app.services.operation.clean_up import clean_up
from tests.support.clients import SECRET_KEY, ok, refusal
from tests.support.processes import eventually
from tests.support.receiver import Receiver, send_webhooks


async def backlog(service):
    lines = (await service.admin.get("/metrics")).text.splitlines()
    return [float(each.split()[1]) for each in lines if each.startswith("stagedoor_webhook_back")]


async def test_only_2xx_succeeds_and_retries_keep_their_id(service, web_server):
    hook = await Receiver(web_server).register(service)
    test = ok(await service.admin.post(f"{hook.path}/test"))
    hook.headers = {"Location": f"{web_server.url}/elsewhere"}
    for hook.status in (307, 404, 500):
        await send_webhooks(service)
        await send_webhooks(service)  # Too soon.
        (waiting,) = await hook.deliveries(status="queued")
        assert waiting["response_status"] == hook.status
        service.clock.now = datetime.fromisoformat(waiting["next_attempt_at"])
    assert web_server.requested == ["/hook"] * 3
    assert await backlog(service) == [1, 0]

    async with service.runtime.database.write() as db:
        await db.execute(update(Delivery).values(attempts=dispatcher.SCHEDULE.max_attempts - 1))
    await send_webhooks(service)
    assert await backlog(service) == [0, 1]
    hook.status = 200
    again = f"{hook.path}/deliveries/{test['id']}/retry"
    assert ok(await service.admin.post(again)) == {"retried": 1}
    await send_webhooks(service)
    assert {headers["webhook-id"] for _, headers in hook.requests} == {test["message_id"]}
    assert [each["sequence"] for each in hook.take()] == [test["id"]] * 5
    assert await backlog(service) == [0, 0]
    assert refusal(await service.admin.post(again)) == (404, "not_found")

    ok(await service.admin.post(f"{hook.path}/test"))
    service.clock.advance(days=91)
    await clean_up(service.runtime)
    assert [each["status"] for each in await hook.deliveries()] == ["queued"]


def test_retries_last_about_three_days():
    now = began = datetime.fromisoformat("2030-01-01T00:00Z")
    for count in range(1000):
        if "status" in (outcome := dispatcher.SCHEDULE.later(count, "refused", now)):
            break
        now = outcome["due_at"]
    assert timedelta(hours=70) < now - began < timedelta(hours=76)


async def test_410_disables_an_endpoint_until_an_admin_enables_it(service, web_server):
    hook = await Receiver(web_server).register(service)
    hook.status = 410
    for login_id in ("ada", "bob"):
        await service.add_user(login_id)
    await send_webhooks(service)
    await service.add_user("unheard")
    await send_webhooks(service)
    shown = ok(await service.admin.get(hook.path))
    assert (shown["enabled"], shown["backlog"]) == (False, {"queued": 1, "failed": 1})
    assert "410" in shown["disabled_reason"] and len(hook.take()) == 1
    assert refusal(await service.admin.post(f"{hook.path}/test")) == (422, "invalid_input")

    hook.status = 204
    assert not ok(await service.admin.patch(hook.path, json={"enabled": True}))["disabled_reason"]
    assert ok(await service.admin.post(f"{hook.path}/retry")) == {"retried": 2}
    await send_webhooks(service)
    assert [each["data"]["user"]["login_id"] for each in hook.take()] == ["ada", "bob"]

    for wrong in (
        {"url": hook.url.replace("http", "ftp")},
        {"url": hook.url.replace("//", "//user:password@")},
        {"url": hook.url, "events": []},
        {"url": hook.url, "events": ["user.renamed"]},
    ):
        for method, path in (("POST", "/admin/webhooks"), ("PATCH", hook.path)):
            response = await service.admin.request(method, path, json=wrong)
            assert refusal(response) == (422, "invalid_input")
    for wanted in (["user.merged"], None):
        assert ok(await service.admin.patch(hook.path, json={"events": wanted}))["events"] == wanted
    assert (await service.admin.delete(hook.path)).status_code == 204
    assert (await service.items("webhooks"), await service.count(Delivery)) == ([], 0)
    assert refusal(await service.admin.get(f"{hook.path}/deliveries")) == (404, "not_found")


async def test_both_secrets_sign_during_a_rotation_and_outlive_the_secret_key(start, web_server):
    first = await start()
    first.clock.advance(hours=-24, seconds=1)
    hook = await Receiver(web_server).register(first)
    old, new = hook.secret, ok(await first.admin.post(f"{hook.path}/rotate-secret"))["secret"]
    seen = await first.everything_stored() + str(await first.items("webhooks"))
    assert old[6:] not in seen and new[6:] not in seen

    key = "another secret key, which is quite long enough"
    with pytest.raises(StartupError, match="SSO_SECRET_KEY is not"):
        await start(secret_key=key)
    await start(secret_key=key, previous_secret_key=SECRET_KEY)
    service = await start(secret_key=key)
    for delta, signers in (({"hours": 24, "seconds": -1}, [old, new]), ({"seconds": 1}, [new])):
        service.clock.advance(**delta)
        ok(await service.admin.post(f"{hook.path}/test"))
        await send_webhooks(service)
        assert list(filter(hook.last_is_signed_with, (old, new))) == signers


async def test_a_slow_endpoint_delays_no_other_and_no_sign_in(sso, web_server):
    slow = await Receiver(web_server, "/slow").register(sso)
    quick = await Receiver(web_server).register(sso)
    slow.gate = threading.Event()
    await sso.add_user("bob")
    sending = asyncio.create_task(send_webhooks(sso))
    await eventually(lambda: slow.requests)
    await eventually(lambda: quick.deliveries(status="sent"))
    await sso.signed_in()
    assert [each["attempts"] for each in await slow.deliveries(status="queued")] == [0, 0]
    slow.gate.set()
    await sending
    await send_webhooks(sso)
    assert len(slow.take()) == len(quick.take()) == 2


async def test_settling_a_deleted_message_touches_no_later_one(service, web_server):
    hook = await Receiver(web_server).register(service)
    ada = await service.add_user("ada", invite=True)
    async with service.runtime.database.read() as db:
        under_way = [await db.scalar(select(box)) for box in (Mail, Delivery)]
    await service.admin.delete(f"/admin/users/{ada['id']}")
    await service.admin.delete(hook.path)
    await hook.register(service)
    await service.add_user("bob", invite=True)
    async with service.runtime.database.write() as db:
        for message in under_way:
            await backoff.settle(db, message, backoff.SENT)
    later = [*await service.items("mail"), *await hook.deliveries()]
    assert [each["status"] for each in later] == ["queued", "queued"]
