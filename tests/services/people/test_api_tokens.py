"""Named API tokens, and the record of wrong ones."""

import asyncio

import pytest
from sqlalchemy import select

from app.errors import Forbidden, Unauthenticated
from app.models import RateLimit, SetupLink
from app.services.people.credentials import api_tokens, refused_tokens, token_checks
from tests.support.clients import ADMIN_TOKEN, HTML, SITE_TOKEN, bearer, ok, page, refusal
from tests.support.connections import Vendor
from tests.support.idp import person

TOKENS = "/admin/tokens"


async def make(service, scope="admin", name="Nightly", **more):
    return ok(await service.admin.post(TOKENS, json={"name": name, "scope": scope} | more))


async def refused(service):
    return [event["summary"] for event in await service.items("events", kind="token_refused")]


async def test_a_token_is_shown_once_named_in_events_and_revoked_everywhere(service, start):
    made = await make(service)
    program, label = service.client(headers=bearer(made["token"])), 'token "Nightly" (#1)'
    second = ok(await program.post(TOKENS, json={"name": "Other", "scope": "read"}))
    assert (await service.last_event())["actor"] == second["created_by"] == label
    assert made["token"] not in await service.everything_stored() + str(
        await service.items("tokens")
    )

    other = await start()
    assert (await other.client(headers=bearer(made["token"])).get(TOKENS)).is_success
    assert (await service.admin.delete(f"{TOKENS}/{made['id']}")).status_code == 204
    assert (await service.last_event())["summary"] == f"Revoked the {label}"
    again = await other.client(headers=bearer(made["token"])).get(TOKENS)
    assert refusal(again) == (401, "unauthenticated")
    assert refusal(await service.admin.delete(f"{TOKENS}/{made['id']}")) == (404, "not_found")


async def test_last_use_is_written_once_a_minute_until_the_token_expires(service):
    made = await make(service, "read", expires_at=service.clock.in_(seconds=90))
    program, first = service.client(headers=bearer(made["token"])), service.clock.in_()
    assert made["last_used_at"] is None
    for seconds, expected in [(0, first), (59, first), (1, service.clock.in_(seconds=60))]:
        service.clock.advance(seconds=seconds)
        assert ok(await program.get(TOKENS))["items"][0]["last_used_at"] == expected
    service.clock.advance(seconds=30)
    response = await program.get(TOKENS)
    assert (response.status_code, "has expired" in response.text) == (401, True)
    assert (await service.items("tokens"))[0]["is_expired"]
    assert await refused(service) == ['Refused admin access to the expired token "Nightly" (#1)']


async def test_what_cannot_be_a_token_is_refused_by_its_field(service):
    for field, given in [
        ("name", {"name": " "}),
        ("scope", {"scope": "root"}),
        ("expires_at", {"expires_at": service.clock.in_()}),
        ("connection", {"connection": "default"}),
        ("connection", {"scope": "scim", "connection": "other"}),
    ]:
        response = await service.admin.post(TOKENS, json={"name": "a", "scope": "read"} | given)
        assert [error["field"] for error in response.json()["errors"]] == [field]
    assert await service.items("tokens") == []
    made = await make(service, expires_at="2999-01-01T09:00:00+09:00")
    assert made["expires_at"] == "2999-01-01T00:00:00Z"


async def test_only_a_scim_token_names_a_connection_to_the_directory(service):
    scim, admin = await make(service, "scim"), await make(service)
    holder = await token_checks.for_directory(service.runtime, scim["token"], None)
    assert holder.connection == scim["connection"] == "default"
    for secret in (admin["token"], ADMIN_TOKEN, SITE_TOKEN, None):
        with pytest.raises((Forbidden, Unauthenticated)):
            await token_checks.for_directory(service.runtime, secret, None)


async def test_a_wrong_admin_token_is_recorded_but_an_ended_session_is_not(sso):
    admin = await sso.signed_in(person(groups="Admin"))
    sso.clock.advance(days=30)
    for caller in (admin.http, sso.client(headers=bearer(admin.token)), sso.anyone):
        for path in (TOKENS, "/console"):
            assert (await caller.get(path)).status_code == 401
    assert await refused(sso) == []

    named = await make(sso)
    await sso.anyone.get(TOKENS, headers=bearer("near-miss"))
    await sso.anyone.get("/metrics", headers=bearer("near-miss"))
    await sso.site.get(TOKENS)
    for typed in ("near-miss", named["token"]):
        assert (await sso.visitor().submit("/console", token=typed)).status_code == 401
    assert (await refused(sso))[::-1] == [
        "Refused admin access to a wrong admin token",
        "Refused admin access to a wrong admin token",
        "Refused admin access to the site token",
        "Refused the console to a wrong admin token",
        'Refused the console to the token "Nightly" (#1)',
    ]
    assert (await sso.last_event())["address"] == "127.0.0.1"
    assert "near-miss" not in await sso.everything_stored()


async def test_only_so_many_wrong_tokens_are_recorded_and_none_locks_an_admin_out(
    service, monkeypatch
):
    monkeypatch.setattr(refused_tokens, "IN_ALL", 12)

    def guess(address):
        return service.client(address, headers=bearer("wrong")).get(TOKENS)

    await asyncio.gather(*(guess("127.0.0.1") for _ in range(15)))
    summaries = await refused(service)
    assert (len(summaries), "No more from this address" in summaries[0]) == (10, True)
    for number in range(2, 8):
        assert (await guess(f"127.0.0.{number}")).status_code == 401
    summaries = await refused(service)
    assert (len(summaries), "No more from any address" in summaries[0]) == (12, True)
    assert await service.count(RateLimit) == 4
    service.clock.advance(hours=1)
    await guess("127.0.0.1")
    assert len(await refused(service)) == 13


async def test_the_console_makes_a_token_shows_it_once_and_revokes_it(service):
    admin, url = service.visitor(), "/console/tokens"
    await admin.submit("/console", token=ADMIN_TOKEN)
    faulty = await admin.submit(url, "/tokens", name="Kept", expires="soon")
    assert (faulty.status_code, page(faulty).get_element_by_id("name").value) == (422, "Kept")

    shown = await admin.submit(url, "/tokens", name="<marquee>", scope="site")
    secret = page(shown).findtext(".//pre")
    assert "<marquee" not in shown.text
    assert (await service.items("tokens"))[0]["expires_at"] == service.clock.in_(days=90)
    assert (await service.anyone.get("/metrics", headers=bearer(secret))).is_success
    assert secret not in (await admin.http.get(url, headers=HTML)).text
    assert "is revoked" in (await admin.follow(await admin.submit(url, "/revoke"))).text
    assert (await service.anyone.get("/metrics", headers=bearer(secret))).status_code == 401


async def test_a_wrong_scope_is_recorded_anywhere_with_its_token_and_connection(service):
    await Vendor(service).create()
    scim, read = await make(service, "scim", connection="acme"), await make(service, "read", "BI")
    for made, method, path in [
        (scim, "GET", TOKENS),
        (scim, "GET", "/metrics"),
        (read, "DELETE", f"{TOKENS}/1"),
        (read, "GET", "/scim/v2/Users"),
        (read, "POST", "/sessions/exchange"),
    ]:
        response = await service.anyone.request(method, path, headers=bearer(made["token"]))
        assert response.status_code == 403
    assert (await service.admin.get("/scim/v2/Users")).status_code == 401
    events = (await service.items("events", kind="token_refused"))[::-1]
    assert [(each["summary"], each["connection"]) for each in events] == [
        ('Refused admin access to the token "Nightly" (#1), whose scope is scim', "acme"),
        ('Refused admin access to the token "Nightly" (#1), whose scope is scim', "acme"),
        ('Refused admin access to the token "BI" (#2), whose scope is read', "default"),
        ('Refused SCIM to the token "BI" (#2), whose scope is read', "default"),
        ('Refused the code exchange to the token "BI" (#2), whose scope is read', "default"),
        ("Refused SCIM to the admin token", "default"),
    ]
    assert [each["code"] for each in events] == ["forbidden"] * 5 + ["unauthenticated"]


async def test_junk_uses_up_neither_an_expired_tokens_limit_nor_that_of_the_admin_api(
    service, monkeypatch
):
    monkeypatch.setattr(refused_tokens, "IN_ALL", 3)
    made = await make(service, "scim", expires_at=service.clock.in_(seconds=1))
    service.clock.advance(seconds=1)
    for secret, times in (("sd_api_junk", 5), (made["token"], 12)):
        for _ in range(times):
            response = await service.anyone.get("/scim/v2/Users", headers=bearer(secret))
            assert response.status_code == 401
    await service.anyone.get(TOKENS, headers=bearer("junk"))
    guess, *summaries = await refused(service)
    assert guess == "Refused admin access to a wrong admin token"
    expired = 'Refused SCIM to the expired token "Nightly" (#1)'
    assert [each.startswith(expired) for each in summaries] == [True] * 10 + [False] * 3
    assert "No more from this token" in summaries[0]
    assert made["token"] not in await service.everything_stored()


async def as_admin(sso, login):
    visitor = await sso.signed_in(person(login, groups="Admin"), name_id=login)
    return sso.client(headers=bearer(visitor.token))


async def orphaned(service):
    return [each["name"] for each in await service.items("tokens") if each["is_orphaned"]]


@pytest.mark.parametrize("fate", ["disabled", "revoked", "demoted", "deleted"])
async def test_the_tokens_of_a_former_admin_are_flagged_and_keep_working(sso, fate):
    ada, bo = await as_admin(sso, "ada"), await as_admin(sso, "bo")
    hers = ok(await ada.post(TOKENS, json={"name": "Hers", "scope": "admin"}))
    program, user_id = sso.client(headers=bearer(hers["token"])), (await sso.user())["id"]
    ok(await program.post(TOKENS, json={"name": "Child", "scope": "read"}))
    ok(await bo.post(TOKENS, json={"name": "His", "scope": "read"}))
    assert (await make(sso))["created_by_user_id"] is None
    assert (hers["created_by_user_id"], await orphaned(sso)) == (user_id, [])

    await {
        "disabled": lambda: sso.edit_user("ada", status="disabled"),
        "revoked": lambda: sso.visitor().sign_in(person(access="false"), name_id="ada"),
        "demoted": lambda: sso.visitor().sign_in(person(groups="Artist"), name_id="ada"),
        "deleted": lambda: sso.admin.delete(f"/admin/users/{user_id}"),
    }[fate]()
    if fate == "deleted":
        await as_admin(sso, "ada")  # Someone else, with her login.
        makers = [each["created_by"] for each in await sso.items("tokens")]
        assert makers[2:] == ['token "Hers" (#1)', f"deleted user {user_id}"]
    assert await orphaned(sso) == ["Child", "Hers"]
    warnings = ok(await program.get("/admin/overview"))["warnings"]
    assert ["no longer an active admin" in each for each in warnings] == [True, True]
    assert (await bo.get("/console/tokens")).text.count("maker is no longer an admin") == 2


async def test_what_a_duplicate_made_and_did_follows_a_merge(sso):
    twin = await as_admin(sso, "twin")
    await as_admin(sso, "ada")
    ok(await twin.post(TOKENS, json={"name": "Hers", "scope": "read"}))
    ok(await twin.post("/admin/connections/default/setup-links"))
    twin_id, ada_id = (await sso.user("twin"))["id"], (await sso.user())["id"]
    ok(await sso.admin.post(f"/admin/users/{ada_id}/merge", json={"duplicate_id": twin_id}))
    async with sso.runtime.database.write() as db:
        await api_tokens.follow_merge(db, twin_id, ada_id)
        assert await db.scalar(select(SetupLink.created_by_user_id)) == ada_id
    (token,) = await sso.items("tokens")
    assert (token["created_by_user_id"], token["is_orphaned"]) == (ada_id, False)
    assert (await sso.items("events", kind="token_created"))[0]["actor_user_id"] == ada_id
