"""From the request to the cookie."""

import asyncio

import pytest

from app.models import Session
from tests.support.clients import ACS, HTML, ok, page, refusal, sent
from tests.support.edits import LOGIN, put, write
from tests.support.idp import encoded, person
from tests.support.in_process import SITE_URL
from tests.support.xml_security import NS, find, query_of

INVALID = (400, "invalid_response")


async def test_a_person_signs_in_and_the_site_learns_who_and_until_when(sso):
    visitor = sso.visitor()
    response = await visitor.answer(await visitor.begin(return_to="/shots?page=2"))
    assert response.status_code == 303
    assert response.headers["location"] == "https://site.example.com/shots?page=2"
    assert response.headers["set-cookie"].endswith("HttpOnly; Path=/; SameSite=lax; Secure")
    session = await visitor.session()
    assert session == {
        "id": session["id"],
        "method": "saml",
        "expires_at": sso.clock.in_(seconds=300),
        "renew_at": sso.clock.in_(seconds=200),
        "user": {
            "id": 1,
            "login_id": "ada",
            "firstname": "Ada",
            "lastname": "Example",
            "name": "Ada Example",
            "email": "ada@example.com",
            "permission_group": "Artist",
            "status": "active",
        },
    }
    event = await sso.last_event()
    assert (event["kind"], event["outcome"], event["login_id"]) == ("sign_in", "success", "ada")


async def test_the_request_demands_little_and_its_relay_state_is_a_handle(sso):
    visitor = sso.visitor(headers={"Host": "evil.example.com", "X-Forwarded-Host": "evil"})
    request = await visitor.begin(return_to="/" + "long" * 200, state="s" * 500)
    assert request.url.startswith(sso.idp.sso_url)
    assert 0 < len(request.relay_state) <= 80
    assert [child.tag for child in request.message] == [f"{{{NS['saml']}}}Issuer"]
    assert find(request.message, "saml:Issuer").text == sso.idp.audience
    assert request.message.get("AssertionConsumerServiceURL") == sso.idp.acs_url
    assert request.message.get("IsPassive") is None


async def test_return_to_stays_on_allowed_origins(sso):
    visitor = sso.visitor()
    for outside in [
        "https://evil.example.com/",
        "//evil.example.com",
        "/\\evil.example.com",
        "/\t/evil.example.com",
        "https://site.example.com@evil.example.com/",
        "https://evil.example.com\\@site.example.com/",
        "https://site.example.com.evil.example.com/",
        "https://site.example.com:8443/",
        "http://site.example.com/",
        "javascript:alert(1)",
        "/a\r\nSet-Cookie: b=c",
        "shots",
    ]:
        response = await visitor.http.get("/saml/saml_login_request", params={"return_to": outside})
        assert refusal(response) == (400, "invalid_return_to"), outside
    for given, url in {
        "": SITE_URL,
        "https://review.example.com/a#b": "https://review.example.com/a#b",
        "/ショット": "https://site.example.com/%E3%82%B7%E3%83%A7%E3%83%83%E3%83%88",
    }.items():
        response = await visitor.answer(await visitor.begin(return_to=given))
        assert response.headers["location"] == url


async def test_a_request_works_once(sso):
    visitor = sso.visitor()
    request = await visitor.begin()
    assert (await visitor.answer(request)).status_code == 303
    again = await visitor.answer(request)
    assert refusal(again) == INVALID
    assert (await sso.failed_check(again))["name"] == "request"


async def test_of_many_answers_to_one_request_at_once_one_wins(sso):
    visitor = sso.visitor()
    request = await visitor.begin()
    answers = await asyncio.gather(*(visitor.answer(request) for _ in range(8)))
    assert sorted(answer.status_code for answer in answers) == [303] + [400] * 7
    assert await sso.count(Session) == 1


async def test_an_assertion_works_once_even_for_another_request(sso):
    visitor, same_id = sso.visitor(), put("saml:Assertion", "ID", "_same")
    assert (await visitor.sign_in(edit=same_id)).status_code == 303
    assert (await sso.failed_check(await visitor.sign_in(edit=same_id)))["name"] == "replay"


async def test_a_request_expires(sso):
    visitor = sso.visitor()
    request = await visitor.begin()
    sso.clock.advance(minutes=30)
    assert (await sso.failed_check(await visitor.answer(request)))["name"] == "request"


async def test_an_answer_to_a_request_that_we_never_made(sso):
    await sso.activate({"identity_provider": {"allow_idp_initiated": True}})
    response = await sso.visitor().post(sso.idp.response("_made_up"))
    assert (await sso.failed_check(response))["name"] == "request"


async def test_another_browsers_response_signs_no_one_in_and_spoils_nothing(sso):
    asker, with_a_cookie, with_none = sso.visitor(), sso.visitor(), sso.visitor()
    request = await asker.begin()
    await with_a_cookie.begin()
    for other in (with_a_cookie, with_none):
        assert (await sso.failed_check(await other.answer(request)))["name"] == "browser"
        assert other.token is None
    assert (await asker.answer(request)).status_code == 303


async def test_a_cookie_that_a_subdomain_could_plant_does_not_count(sso):
    mallory = sso.visitor()
    request = await mallory.begin()
    ((name, value),) = mallory.http.cookies.items()
    victim = sso.visitor(cookies={name.removeprefix("__Host-"): value})
    assert refusal(await victim.answer(request)) == INVALID


async def test_tabs_that_begin_together_all_finish(sso):
    visitor = sso.visitor()
    requests = await asyncio.gather(*(visitor.begin(return_to=f"/{n}") for n in range(3)))
    requests += [await visitor.begin(return_to=f"/{n}") for n in range(3, 6)]
    assert len(visitor.http.cookies) == 3
    for number, request in reversed(list(enumerate(requests))):
        assert (await visitor.answer(request)).headers["location"].endswith(f"/{number}")


async def test_a_withheld_cookie_is_fetched_by_posting_again_once(sso):
    visitor, cross_site = sso.visitor(), HTML | {"Origin": "https://idp.example.com"}
    request = await visitor.begin()
    (form,) = page(await sso.visitor().answer(request, headers=cross_site)).forms
    assert form.action == sso.idp.acs_url
    still_none = await sso.anyone.post(ACS, data=dict(form.fields), headers=cross_site)
    assert still_none.status_code == 400
    assert (await visitor.http.post(ACS, data=dict(form.fields))).status_code == 303


async def test_an_idp_may_drop_the_relay_state_but_not_swap_it(sso):
    visitor = sso.visitor()
    first, second = await visitor.begin(return_to="/first"), await visitor.begin()
    assert refusal(await visitor.post(sso.idp.response(first.id), second.relay_state)) == INVALID
    assert (await visitor.post(sso.idp.response(first.id))).headers["location"].endswith("/first")


async def test_an_idps_error_is_told_apart_but_its_words_are_for_admins(sso):
    visitor = sso.visitor()
    request = await visitor.begin()
    error = sso.idp.error(request.id, "Responder", message="Call 555-0100")
    response = await visitor.post(error, request.relay_state)
    assert refusal(response) == (400, "idp_error")
    assert "555" not in response.text


async def test_a_browser_gets_a_page_with_whom_to_ask_and_the_reference(start):
    service = await start(support_contact="the pipeline team")
    await service.activate("autoprovision: false")
    for how, status, title in [
        ({"attributes": person(access="false")}, 403, "You do not have access"),
        ({}, 403, "You have no account here"),
        ({"tamper": write(LOGIN, "admin")}, 400, "Sign-in failed"),
    ]:
        response = await service.visitor().sign_in(headers=HTML, **how)
        assert (response.status_code, page(response).findtext(".//h1")) == (status, title)
        assert "the pipeline team" in response.text
        assert (await service.last_event())["reference"] in response.text


async def test_nothing_signs_in_while_sso_is_off(service):
    await service.configure()
    visitor = service.visitor()
    assert refusal(await visitor.http.get("/saml/saml_login_request")) == (409, "sso_not_active")
    await service.activate()
    request = await visitor.begin()
    await service.deactivate()
    assert refusal(await visitor.answer(request)) == (409, "sso_not_active")


async def test_the_post_binding(service):
    await service.activate({"identity_provider": {"sso_binding": "post"}})
    visitor = service.visitor()
    request = await visitor.begin()
    assert (request.binding, request.url) == ("post", service.idp.sso_url)
    assert (await visitor.answer(request)).status_code == 303


async def test_an_endpoint_keeps_its_own_query(service):
    await service.activate(sso_url="https://idp.example.com/sso?idpid=C0%2F1")
    assert query_of((await service.visitor().begin()).url)["idpid"] == "C0/1"


async def test_two_thousand_groups(sso):
    groups = [f"CN=Group {n},OU=Projects,DC=studio,DC=example" for n in range(1999)] + ["Manager"]
    visitor = await sso.signed_in(person(groups=groups))
    assert (await visitor.session())["user"]["permission_group"] == "Manager"
    assert (await sso.last_event())["attributes"]["groups"][-1].endswith("more")


async def test_limits_are_named(sso):
    visitor = sso.visitor()
    for document, limit in [(b" " * (2**20 + 1), "size"), (b"<a>" * 65 + b"</a>" * 65, "depth")]:
        response = await visitor.post(document)
        assert (refusal(response), limit in response.json()["detail"]) == (INVALID, True)

    async def chunks():
        for _ in range(6):
            yield b" " * 2**20

    for path in (ACS, "/auth/password", "/api3/json"):
        form = {"Content-Type": "application/x-www-form-urlencoded"}
        for body in (b" " * (5 * 2**20 + 1), chunks()):
            response = await visitor.http.post(path, content=body, headers=form)
            assert refusal(response) == (413, "body_too_large")


@pytest.mark.parametrize("path", [ACS, "/saml/slo"])
async def test_junk_gets_a_clear_refusal(sso, path):
    for body in [
        b"",
        b"\xff\x00",
        b"SAMLResponse=%00&RelayState=%00",
        b"SAMLResponse=" + encoded(b"<a/>").encode(),
        b"a=1&" * 100,
    ]:
        assert refusal(await sso.anyone.post(path, content=body))[0] == 400


async def test_by_default_a_tile_leads_to_a_request_of_our_own(sso):
    visitor = sso.visitor()
    assert refusal(await visitor.post(sso.idp.response(None))) == INVALID
    for relay_state, url in [("/shots", "https://site.example.com/shots"), ("//evil", SITE_URL)]:
        onward = await visitor.post(sso.idp.response(None), relay_state, HTML)
        assert "sso_session" not in onward.cookies
        request = sent(await visitor.http.get(onward.headers["location"]))
        assert (await visitor.answer(request)).headers["location"] == url


@pytest.mark.parametrize("idp_keeps_relay_state", [True, False])
async def test_an_idp_that_never_answers_our_request_gets_an_error(sso, idp_keeps_relay_state):
    visitor = sso.visitor()
    onward = await visitor.post(sso.idp.response(None), headers=HTML)
    request = sent(await visitor.http.get(onward.headers["location"]))
    relay_state = request.relay_state if idp_keeps_relay_state else None
    response = await visitor.post(sso.idp.response(None), relay_state, HTML)
    if response.is_redirect:
        response = await visitor.http.get(response.headers["location"])
    assert response.status_code == 400
    assert "SP-initiated" in str((await sso.last_event())["checks"])
    assert await sso.count(Session) == 0


async def test_a_tile_in_a_browser_that_keeps_no_cookies_does_not_loop(sso):
    onward = await sso.visitor().post(sso.idp.response(None), headers=HTML)
    response = await sso.anyone.get(onward.headers["location"])
    assert (await sso.failed_check(response))["name"] == "browser"


async def test_idp_initiated_when_allowed_works_once_and_stays_on_the_site(service):
    await service.activate({"identity_provider": {"allow_idp_initiated": True}})
    visitor, document = service.visitor(), service.idp.response(None)
    outside = await visitor.post(document, "https://evil.example.com/")
    assert (await service.failed_check(outside))["name"] == "relay_state"
    assert (await visitor.post(document, "/shots")).headers["location"].endswith("com/shots")
    assert ok(await visitor.http.get("/sessions/current"))["user"]["login_id"] == "ada"
    assert (await service.failed_check(await service.visitor().post(document)))["name"] == "replay"
