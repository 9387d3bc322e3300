"""What webhooks are told, and when."""

import asyncio
from datetime import timedelta

from app.models.webhook import Delivery
from app.services.operation import alerts
from tests.support import imports
from tests.support.clients import bearer, ok
from tests.support.idp import person
from tests.support.keys import credential
from tests.support.receiver import Receiver, send_webhooks


async def heard(service, receiver):
    await send_webhooks(service)
    return receiver.take()


def types(bodies):
    return [each["type"] for each in bodies]


async def test_a_users_life_is_told_in_order_and_then_forgotten(sso, web_server):
    hook = await Receiver(web_server).register(sso)
    choosy = await Receiver(web_server, "/choosy").register(sso, events=["user.deleted"])
    made = await sso.add_user("grace", firstname="グレース", lastname="Hopper")
    listed = await sso.user("grace")
    (created,) = await heard(sso, hook)
    assert (created["type"], created["timestamp"]) == ("user.created", sso.clock.in_())
    assert created["data"]["user"] == listed

    twin = await sso.add_user("ghopper")
    ok(await sso.admin.post(f"/admin/users/{made['id']}/merge", json={"duplicate_id": twin["id"]}))
    bodies = await heard(sso, hook)
    assert types(bodies) == ["user.created", "user.updated", "user.merged"]
    assert bodies[2]["data"] == {
        "user": await sso.user("ghopper"),
        "changes": [{"field": "login_id", "before": "grace", "after": "ghopper"}],
        "duplicate_id": twin["id"],
    }

    ok(await sso.edit_user("ghopper", status="disabled"))
    last_seen = await sso.user("ghopper")
    assert (await sso.admin.delete(f"/admin/users/{made['id']}")).status_code == 204
    naming = [each["type"] for each in await hook.deliveries() if "hopper" in str(each).lower()]
    assert naming == ["user.deleted"]
    updated, deleted = await heard(sso, hook)
    assert (updated["data"]["user"]["status"], updated["data"]["user"]["email"]) == ("disabled", "")
    assert deleted["data"] == {"user": last_seen, "changes": []}
    sequences = [each["sequence"] for each in (created, *bodies, updated, deleted)]
    assert sequences == sorted(set(sequences))
    assert types(choosy.take()) == ["user.deleted"]
    stored = await sso.everything_stored()
    assert [word for word in ("hopper", "Hopper", "grace", "グレース") if word in stored] == []


async def test_sign_ins_tell_only_of_changes_and_each_ending_is_told(service, web_server):
    hook = await Receiver(web_server).register(service)
    await service.activate({"identity_provider": {"slo_target_url": f"{web_server.url}/slo"}})
    await service.signed_in(person("ada"))
    assert types(await heard(service, hook)) == ["connection.activated", "user.created"]
    user_id = (await service.user())["id"]
    await service.admin.delete(f"/admin/users/{user_id}/sessions")
    assert types(await heard(service, hook)) == ["session.ended"]

    for end, before in (
        (lambda v, _: service.anyone.delete("/sessions/current", headers=bearer(v.token)), []),
        (lambda _, key: service.admin.delete(f"/admin/sessions/{key}"), []),
        (lambda *_: service.idp_logs_out(), []),
        (lambda *_: service.edit_user("ada", status="disabled"), ["user.updated"]),
    ):
        service.clock.advance(seconds=1)
        visitor = await service.signed_in(person("ada"))
        key = (await visitor.session())["id"]
        assert await heard(service, hook) == []
        await end(visitor, key)
        bodies = await heard(service, hook)
        assert types(bodies) == [*before, "session.ended"]
        assert bodies[-1]["data"] == {"session_id": key, "user_id": user_id}

    for _ in range(2):
        await service.deactivate()
    (off,) = await heard(service, hook)
    assert (off["type"], off["data"]["connection"]) == ("connection.deactivated", "default")
    await service.add_user("bob", password="correct horse")
    ok(await service.password_sign_in("bob", "correct horse"))
    await service.activate()
    bodies = await heard(service, hook)
    assert types(bodies) == ["user.created", "session.ended", "connection.activated"]
    assert "correct horse" not in str(bodies) and "argon2" not in str(bodies)


async def test_imports_and_races_are_told_and_what_rolled_back_is_not(service, web_server):
    ada = await service.add_user("ada")
    await service.add_user("same")
    assert await service.count(Delivery) == 0
    hook = await Receiver(web_server).register(service)
    file = "login_id,firstname,lastname,email\n" + "".join(
        f"{login},{first},User,{login}@example.com\n"
        for login, first in (("ada", "Ada"), ("same", "Test"), ("new", "New"))
    )
    ok(await imports.send(service, file, dry_run=True))
    disabling = {"ids": [ada["id"]], "action": "disable"}
    assert ok(await service.admin.post("/admin/users/bulk?dry_run=true", json=disabling))["changed"]
    assert (await service.edit_user("ada", login_id="same")).status_code == 409
    assert await service.count(Delivery) == 0

    ok(await imports.send(service, file))
    updated, created = await heard(service, hook)
    assert (updated["type"], updated["data"]["user"]) == ("user.updated", await service.user())
    assert {"field": "firstname", "before": "Test", "after": "Ada"} in updated["data"]["changes"]
    assert (created["type"], created["data"]["user"]) == ("user.created", await service.user("new"))

    await asyncio.gather(*(service.edit_user("ada", firstname=f"Ada{n}") for n in range(6)))
    name = "Ada"
    for body in sorted(await heard(service, hook), key=lambda each: each["sequence"]):
        (change,) = (each for each in body["data"]["changes"] if each["field"] == "firstname")
        assert change["before"] == name
        name = change["after"]
    assert name == (await service.user())["firstname"] != "Ada"


async def test_a_certificate_is_told_once_a_threshold_with_no_admin_to_mail(service, web_server):
    soon = credential("soon", days=40)
    hook = await Receiver(web_server).register(service, events=["certificate.expiring"])
    await service.activate(certificate=soon.pem)
    for days in (31, 30, 29, 7, 2, 1, 0.5, -1):
        service.clock.now = soon.certificate.not_valid_after_utc - timedelta(days=days)
        await alerts.check(service.runtime)
    told = [each["data"] for each in await hook.deliveries()]
    assert [each["threshold_days"] for each in told] == [1, 7, 30]
    assert {(each["owner"], each["sha256"]) for each in told} == {("idp", soon.sha256)}
