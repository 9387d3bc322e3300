"""A tool's own session, and the flow for tools with a web view."""

import asyncio

import pytest
from sqlalchemy import update

from app.models import Session
from app.services.operation.clean_up import clean_up
from tests.support.clients import ADMIN_TOKEN, HTML, bearer, ok, page, sent
from tests.support.idp import Idp, person

REQUESTS = "/internal_api/app_session_request"
OWN_SESSIONS = {
    "session": {"tool_seconds": 3 * 86400},
    "identity_provider": {"slo_target_url": Idp.slo_url},
}
FLOWS = {"/saml/saml_renew": "/saml/saml_renew_landing", "/auth/renew": "/auth/landing"}


async def approved_by(service, visitor):
    asked = ok(await service.anyone.post(REQUESTS, data={"appName": "RV", "machineId": "m"}))
    await visitor.submit(asked["url"], decision="approve")
    return ok(await service.anyone.put(f"{REQUESTS}/{asked['sessionRequestId']}"))["sessionToken"]


async def test_a_tool_outlasts_the_browser_but_cannot_extend_itself(service):
    await service.activate(OWN_SESSIONS)
    visitor = await service.signed_in()
    token = await approved_by(service, visitor)
    service.clock.advance(seconds=200)
    await visitor.renew()
    service.clock.advance(days=2)
    assert (await visitor.session(), await service.is_live(token)) == (None, True)
    assert [each["tool"] for each in await service.items("sessions")] == ["RV"]
    second = await approved_by(service, service.visitor(cookies={"sso_session": token}))
    service.clock.advance(days=1)
    assert [await service.is_live(each) for each in (token, second)] == [False, False]


@pytest.mark.parametrize("end", ["our logout", "the IdP's", "revocation", "disabling"])
async def test_a_tools_own_session_still_ends(service, end):
    await service.activate(OWN_SESSIONS)
    visitor = await service.signed_in()
    token = await approved_by(service, visitor)
    service.clock.advance(days=2)
    await clean_up(service.runtime)
    assert await service.is_live(token)
    await {
        "our logout": lambda: visitor.http.delete("/sessions/current"),
        "the IdP's": lambda: service.idp_logs_out("subject-1", ["index-1"]),
        "revocation": lambda: service.visitor().sign_in(person(access="false")),
        "disabling": lambda: service.edit_user("ada", status="disabled"),
    }[end]()
    assert not await service.is_live(token)


async def session_id(service, token):
    return ok(await service.anyone.get("/sessions/current", headers=bearer(token)))["id"]


async def end(service, token):
    ended = await service.admin.delete(f"/admin/sessions/{await session_id(service, token)}")
    assert ended.status_code == 204


@pytest.mark.parametrize("is_from_the_last_release", [False, True])
async def test_ending_a_session_ends_the_tool_sessions_made_from_it_and_no_other(
    service, is_from_the_last_release
):
    await service.activate(OWN_SESSIONS)
    browser, elsewhere = await service.signed_in(), await service.signed_in()
    earlier, earlier_tool = browser.token, await approved_by(service, browser)
    service.clock.advance(seconds=10)
    await browser.sign_in()
    first, second, other = [await approved_by(service, v) for v in (browser, browser, elsewhere)]
    if is_from_the_last_release:
        async with service.runtime.database.write() as db:
            await db.execute(update(Session).values(parent_id=None))

    await end(service, first)
    assert [await service.is_live(t) for t in (first, second, browser.token)] == [False, True, True]
    await end(service, browser.token)
    assert not await service.is_live(second)
    for token in (earlier, earlier_tool, elsewhere.token, other):
        assert await service.is_live(token)


async def test_the_console_ends_an_expired_session_with_its_tool(service):
    await service.activate(OWN_SESSIONS)
    browser, admin = await service.signed_in(), service.visitor()
    key, tool = await session_id(service, browser.token), await approved_by(service, browser)
    service.clock.advance(hours=1)
    await admin.submit("/console", token=ADMIN_TOKEN)
    await admin.submit("/console/sessions?renewable=true", f"/{key}/end?renewable=true")
    assert not await service.is_live(tool)


async def test_a_tool_that_collects_its_session_during_the_ending_keeps_none(service):
    await service.activate(OWN_SESSIONS)
    for _ in range(5):
        browser = await service.signed_in()
        asked = ok(await service.anyone.post(REQUESTS, data={"appName": "RV", "machineId": "m"}))
        await browser.submit(asked["url"], decision="approve")
        poll = service.anyone.put(f"{REQUESTS}/{asked['sessionRequestId']}")
        await asyncio.gather(poll, end(service, browser.token))
        assert await service.items("sessions") == []


async def through(view, path, *answers):
    """Open the view, answer as each of these people in turn, and return the last response."""
    response = await view.follow(await view.http.get(path, params={"product": "RV"}))
    for attributes in answers:
        response = await view.follow(await view.answer(sent(response), attributes))
    return response


def for_the_tool(view):
    return {
        n: v for n, v in view.http.cookies.items() if "sso_browser" not in n and n != "sso_session"
    }


@pytest.mark.parametrize("path", FLOWS)
async def test_a_web_view_signs_in_and_renews_at_one_url(sso, path):
    view, who = sso.visitor(headers=HTML), person("宮 a@b", email="a@example.com")
    landed = await through(view, path, who)
    assert str(landed.url) == f"https://sso.example.com{FLOWS[path]}"
    cookies, login = for_the_tool(view), "%E5%AE%AE%20a%40b"
    end = str(int(sso.clock().timestamp()) + 300)
    token = cookies.pop("_session_id")
    assert cookies.pop("csrf_token_u1")
    assert cookies == {
        "shotgun_current_user_login": login,
        "shotgun_sso_session_userid_u1": login,
        "shotgun_current_user_sso_claims_expiration": end,
        "shotgun_sso_session_expiration_u1": end,
        "shotgun_current_session_expiration": end,
    }
    sso.clock.advance(seconds=270)
    await through(view, path, who)
    assert for_the_tool(view)["shotgun_sso_session_expiration_u1"] == str(int(end) + 270)
    sso.clock.advance(seconds=200)
    assert (await sso.is_live(token), len(await sso.items("sessions"))) == (True, 1)


async def test_a_web_view_keeps_one_users_cookies_and_lands_only_with_them(sso):
    view = sso.visitor(headers=HTML)
    refused = await through(view, "/auth/renew", person(access="false"))
    assert (refused.status_code, for_the_tool(view)) == (403, {})
    onward = await view.follow(await view.http.get(page(refused).xpath("//a/@href")[0]))
    assert (await view.follow(await view.answer(sent(onward)))).url.path == "/auth/landing"

    landed = await through(view, "/auth/renew", person("bo"), person("bo"))
    assert landed.url.path == "/auth/landing"
    assert {name[-3:] for name in for_the_tool(view) if name[-1].isdigit()} == {"_u2"}
    sso.clock.advance(seconds=100)
    assert (await through(view, "/auth/renew", person("bo", access="false"))).status_code == 403


async def test_a_web_view_lands_on_the_origin_that_it_opened(sso):
    for host, origin in {
        "site.example.com": "https://site.example.com",
        "review.example.com:443": "https://review.example.com",
        "evil.example.com": "https://site.example.com",
    }.items():
        view = sso.visitor(headers=HTML | {"X-Forwarded-Host": host})
        landed = await through(view, "/auth/renew", person())
        assert landed.headers["location"] == f"{origin}/auth/landing"
    outside = {"product": "", "origin": "https://evil.example.com", "landing": "/auth/landing"}
    assert (await view.http.get("/auth/web-view/finish", params=outside)).status_code == 400


async def test_an_ordinary_renewal_sets_no_cookie_for_a_tool(sso):
    visitor = await sso.signed_in()
    sso.clock.advance(seconds=200)
    assert "still signed in" in (await visitor.follow(await visitor.renew())).text
    assert for_the_tool(visitor) == {}


async def test_a_web_view_with_hours_left_is_not_asked_for_credentials(sso):
    view = sso.visitor(headers=HTML)
    for _ in ("launch", "launch again"):
        request = sent(await through(view, "/auth/renew"))
        landed = await view.follow(await view.answer(request, session_seconds=36_000))
        assert landed.url.path == "/auth/landing"
    opened = {"product": "", "origin": "/a\\b", "landing": "/auth/landing"}
    landed = await view.http.get("/auth/web-view/finish", params=opened)
    assert landed.headers["location"] == "https://site.example.com/auth/landing"
    framed = await view.http.get(landed.url, headers={"Sec-Fetch-Dest": "iframe"})
    assert framed.status_code == 403
