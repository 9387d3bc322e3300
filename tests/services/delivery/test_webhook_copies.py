"""A site's copy of the users ends true, however late its messages are."""

import asyncio
import threading
from datetime import timedelta
from email.utils import format_datetime

import pytest

from tests.support.clients import ok
from tests.support.processes import eventually
from tests.support.receiver import Receiver, send_webhooks
from tests.support.site_copy import SiteCopy, all_users


class Forgetful:
    """Goes only by `sequence`, and forgets it with the user and at each read."""

    def __init__(self):
        self.users, self.sequences = {}, {}

    def apply(self, message):
        data = message["data"]
        user_id = data["user"]["id"]
        if message["sequence"] > self.sequences.get(user_id, 0):
            self.users[user_id], self.sequences[user_id] = data["user"], message["sequence"]
            gone = user_id if message["type"] == "user.deleted" else data.get("duplicate_id")
            self.users.pop(gone, None)
            self.sequences.pop(gone, None)

    async def read_afresh(self, service):
        self.users, self.sequences = await all_users(service), {}


class Site:
    def __init__(self, service, hook):
        self.service, self.hook, self.copies = service, hook, [SiteCopy(), Forgetful()]

    async def hear(self):
        await send_webhooks(self.service)
        messages = self.hook.take(any_time=True)
        for message in messages:
            for copy in self.copies:
                copy.apply(message)
        return messages

    async def miss(self):
        """Fail whatever is due."""
        self.hook.status = 500
        await send_webhooks(self.service)
        assert self.hook.take()
        self.hook.status = 204

    async def retry(self):
        ok(await self.service.admin.post(f"{self.hook.path}/retry"))
        return await self.hear()

    async def edit(self, **fields):
        ok(await self.service.admin.patch(self.hook.path, json=fields))

    async def read_afresh(self):
        for copy in self.copies:
            await copy.read_afresh(self.service)

    async def check(self):
        assert [copy.users for copy in self.copies] == [await all_users(self.service)] * 2
        assert await self.hook.deliveries(status="queued") == []


@pytest.fixture
async def site(service, web_server):
    return Site(service, await Receiver(web_server).register(service))


async def merge(service, user, duplicate):
    path = f"/admin/users/{user['id']}/merge"
    ok(await service.admin.post(path, json={"duplicate_id": duplicate["id"]}))


async def delete(service, user):
    assert (await service.admin.delete(f"/admin/users/{user['id']}")).status_code == 204


@pytest.mark.parametrize(
    ("away", "back"),
    [
        ({"enabled": False}, {"enabled": True}),
        ({"events": ["session.ended"]}, {"events": None}),
    ],
)
async def test_what_was_queued_before_a_gap_does_not_undo_a_fresh_read(service, site, away, back):
    _, bo, cy, twin = [await service.add_user(each) for each in ("ada", "bo", "cy", "twin")]
    ok(await service.edit_user("ada", firstname="Augusta"))
    await site.edit(**away)
    ok(await service.edit_user("ada", status="disabled"))
    await delete(service, bo)
    await merge(service, cy, twin)
    await site.edit(**back)
    await site.read_afresh()
    truth = await all_users(service)
    messages = await site.hear()
    told = [each["data"]["user"] for each in messages]
    assert (len(told), told) == (3, [truth[user["id"]] for user in told])
    assert messages[-1]["data"]["changes"][0]["after"] == "Augusta"
    assert len(await site.hook.deliveries(status="cancelled")) == 2
    await site.check()


async def test_a_retry_does_not_undo_the_first_read_of_a_new_url(service, site, web_server):
    await service.add_user("ada")
    await site.miss()
    ok(await service.edit_user("ada", status="disabled"))
    await site.hear()
    moved = Receiver(web_server, "/moved")
    await site.edit(url=moved.url)
    copy = SiteCopy()
    await copy.read_afresh(service)
    await site.retry()
    moved.secret = site.hook.secret
    (late,) = moved.take()
    copy.apply(late)
    assert (late["type"], copy.users) == ("user.created", await all_users(service))


async def test_messages_sent_in_order_carry_each_state(service, site):
    await service.add_user("ada")
    for status in ("disabled", "active"):
        ok(await service.edit_user("ada", status=status))
    told = [each["data"]["user"]["status"] for each in await site.hear()]
    assert told == ["active", "disabled", "active"]
    await site.check()


@pytest.mark.parametrize("fate", ["merged", "deleted"])
async def test_a_late_message_revives_no_one(service, site, fate):
    ada = await service.add_user("ada")
    await site.hear()
    twin = await service.add_user("twin")
    ok(await service.edit_user("twin", firstname="Twin"))
    await site.miss()
    await (merge(service, ada, twin) if fate == "merged" else delete(service, twin))
    assert (await site.hear())[-1]["type"] == f"user.{fate}"
    assert await site.retry() == []
    await site.check()


@pytest.mark.parametrize("then", ["changed", "merged", "deleted"])
async def test_a_late_merge_still_removes_the_duplicate(service, site, then):
    ada, twin, older = [await service.add_user(each) for each in ("ada", "twin", "older")]
    await site.hear()
    await merge(service, ada, twin)
    await site.miss()
    if then == "changed":
        ok(await service.edit_user("twin", status="disabled"))
    else:
        await (merge(service, older, ada) if then == "merged" else delete(service, ada))
    await site.hear()
    await site.retry()
    await site.check()
    if then == "deleted":
        assert "twin" not in await service.everything_stored()


async def test_a_second_worker_does_not_overtake_a_message_on_its_way(service, site):
    ada = await service.add_user("ada")
    await site.hear()
    twin = await service.add_user("twin")
    site.hook.gate = threading.Event()
    first = asyncio.create_task(send_webhooks(service))
    await eventually(lambda: site.hook.requests)
    await merge(service, ada, twin)
    await send_webhooks(service)
    assert len(site.hook.requests) == 1
    site.hook.gate.set()
    await first
    assert (await site.hear())[-1]["type"] == "user.merged"
    await site.check()


async def test_retry_after_holds_back_all_of_one_endpoints_messages(service, site, web_server):
    hook, clock = site.hook, service.clock
    other = await Receiver(web_server, "/other").register(service)
    for number, (header, seconds) in enumerate(
        [("120", 120), ("date", 600), ("9" * 400, 3600), ("Fri, 31 Dec 9999 23:59:59 GMT", 3600)]
    ):
        date = format_datetime(clock.now + timedelta(seconds=600), usegmt=True)
        hook.status, hook.headers = 429, {"Retry-After": date if header == "date" else header}
        for name in "ab":
            await service.add_user(f"{name}{number}")
        await send_webhooks(service)
        assert len(hook.take(any_time=True)) == 1
        await service.add_user(f"c{number}")
        times = {each["next_attempt_at"] for each in await hook.deliveries(status="queued")}
        shown = ok(await service.admin.get(hook.path))["retry_after"]
        assert times == {shown} == {clock.in_(seconds=seconds)}
        hook.status = 204
        clock.advance(seconds=seconds - 1)
        assert (await site.hear(), len(other.take(any_time=True))) == ([], 3)
        clock.advance(seconds=1)
        assert len(await site.hear()) == 3


async def test_retry_after_gives_way_to_an_admin_and_means_nothing_if_unreadable(service, site):
    hook = site.hook
    await service.add_user("ada")
    for header in ("soon", "-5", "0", "1.5", "Mon, 01 Jan 2001 00:00:00 GMT", "600"):
        hook.status, hook.headers = 503, {"Retry-After": header}
        assert len(await site.retry()) == 1
        is_held = ok(await service.admin.get(hook.path))["retry_after"] is not None
        assert is_held == (header == "600")
    assert len(await site.retry()) == 1
    await site.edit(url=f"{hook.url}/2")
    assert ok(await service.admin.get(hook.path))["retry_after"] is None
