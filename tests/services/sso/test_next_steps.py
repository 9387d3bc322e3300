"""A harmless answer admits no one, strands no one, and never goes round in circles."""

import asyncio

import pytest

from app.models import Session
from tests.support.clients import ACS, HTML, page, refusal, sent
from tests.support.edits import LOGIN, drop, put, write
from tests.support.idp import person, stamp
from tests.support.in_process import SITE_URL
from tests.support.xml_security import find, query_of

SHOTS = "https://site.example.com/shots"
RENEW = "/saml/saml_renew"
IDP_INITIATED = {"identity_provider": {"allow_idp_initiated": True}}


@pytest.fixture
def browser(sso):
    return sso.visitor(headers=HTML)


async def end_of(browser, response):
    return (await browser.follow(response)).headers["location"]


async def asks_afresh(browser, response):
    return sent(await browser.follow(response))


def button(response, words):
    (link,) = page(response).xpath("//a[. = $words]/@href", words=words)
    return link


def over(service):
    return put("//saml:AuthnStatement", "SessionNotOnOrAfter", stamp(service.clock()))


def expired_page(service, request):
    return service.idp.error(
        request.id, "Responder", "AuthnFailed", message="authentication_expired"
    )


@pytest.mark.parametrize("minutes", [0, 50])
async def test_back_after_signing_in_carries_on_and_keeps_the_event(sso, browser, minutes):
    request = await browser.begin(return_to="/shots")
    document = sso.idp.response(request.id, session_seconds=7200)
    await browser.post(document, request.relay_state)
    sso.clock.advance(minutes=minutes)
    for again in (document, document, sso.idp.response(request.id, person("bo"))):
        assert await end_of(browser, await browser.post(again, request.relay_state)) == SHOTS
    assert await sso.count(Session) == 1
    assert len(await sso.items("events", outcome="failure")) == 3


async def test_back_gives_the_site_no_second_code_for_a_state_that_it_has_used(browser):
    request = await browser.begin(return_to="/callback", state="s")
    await browser.answer(request)
    assert await end_of(browser, await browser.answer(request)) == SITE_URL


async def test_an_idp_page_left_open_starts_afresh_with_its_link_and_state(sso, browser):
    request = await browser.begin(return_to="/shots", state="s", login_hint="ada")
    for _ in ("over lunch", "and the fresh one too"):
        sso.clock.advance(hours=1)
        request = await asks_afresh(browser, await browser.answer(request))
        assert (await sso.count(Session), request.fields["login_hint"]) == (0, "ada")
    landed = await end_of(browser, await browser.answer(request))
    assert (landed.partition("?")[0], query_of(landed)["state"]) == (SHOTS, "s")


async def test_another_browser_learns_neither_the_page_nor_the_state(sso, browser):
    request = await browser.begin(return_to="/shots", state="secret")
    sso.clock.advance(hours=1)
    other = sso.visitor(headers=HTML, address="192.0.2.7")
    fresh = await asks_afresh(other, await other.answer(request))
    assert await end_of(other, await other.answer(fresh)) == SITE_URL


async def test_an_answer_that_slept_in_a_laptop_is_asked_for_again(sso, browser):
    request = await browser.begin(return_to="/shots")
    document = sso.idp.response(request.id)
    sso.clock.advance(minutes=10)
    fresh = await asks_afresh(browser, await browser.post(document, request.relay_state))
    assert await end_of(browser, await browser.answer(fresh)) == SHOTS


async def test_a_get_on_the_acs(sso, browser):
    response = await sso.anyone.get(ACS)
    assert (refusal(response), response.headers["allow"]) == ((405, "method_not_allowed"), "POST")
    await browser.answer(await asks_afresh(browser, await browser.http.get(ACS)))
    assert await end_of(browser, await browser.http.get(ACS)) == SITE_URL


async def test_keycloaks_expired_page_is_retried_but_not_in_a_loop(sso, browser):
    request = await browser.begin(return_to="/shots")
    for minutes in (0, 10):
        sso.clock.advance(minutes=minutes)
        response = await browser.post(expired_page(sso, request), request.relay_state)
        request = await asks_afresh(browser, response)
    browser.http.cookies.clear()
    stopped = await browser.post(expired_page(sso, request), request.relay_state)
    assert stopped.status_code == 400
    assert query_of(button(stopped, "Try again")) == {"return_to": SHOTS}


async def test_a_session_that_the_idp_says_is_over_is_cured_by_asking_once(sso, browser):
    assert refusal(await sso.visitor().sign_in(edit=over(sso))) == (400, "invalid_response")
    first = await browser.begin(return_to="/shots")
    second = await asks_afresh(browser, await browser.answer(first, edit=over(sso)))
    assert (first.message.get("ForceAuthn"), second.message.get("ForceAuthn")) == (None, "true")
    assert (await browser.answer(second, edit=over(sso))).status_code == 400
    assert await end_of(browser, await browser.answer(second)) == SHOTS


@pytest.mark.parametrize("fault", ["already over", "no time gained"])
async def test_a_renewal_that_brings_nothing_asks_in_the_window(sso, browser, fault):
    await browser.sign_in()
    token, end = browser.token, sso.clock.in_(seconds=300)
    sso.clock.advance(seconds=200)
    edit = put("//saml:AuthnStatement", "SessionNotOnOrAfter", end)
    edit = over(sso) if fault == "already over" else edit
    hidden = await browser.renew(edit=edit)
    assert query_of(hidden.headers["location"])["status"] == "interaction_required"
    window = await browser.begin(RENEW, mode="window")
    forced = await asks_afresh(browser, await browser.answer(window, edit=edit))
    assert forced.message.get("ForceAuthn") == "true"
    assert query_of((await browser.answer(forced)).headers["location"])["status"] == "renewed"
    sso.clock.advance(seconds=200)
    assert await sso.is_live(token)


async def test_a_renewal_that_gains_no_time_even_so_says_that(sso, browser):
    await browser.sign_in()
    window = await browser.begin(RENEW, mode="window", ask_again=True)
    assert query_of((await browser.answer(window)).headers["location"])["status"] == "not_extended"
    script = await sso.signed_in()
    assert query_of((await script.renew()).headers["location"])["status"] == "not_extended"
    assert await script.session()
    assert (await sso.last_event())["code"] == "not_extended"


async def test_a_renewal_window_left_open_is_still_a_renewal(sso, browser):
    await browser.sign_in()
    token, window = browser.token, await browser.begin(RENEW, mode="window")
    sso.clock.advance(hours=1)
    fresh = await asks_afresh(browser, await browser.answer(window))
    assert query_of((await browser.answer(fresh)).headers["location"])["status"] == "renewed"
    assert await sso.is_live(token)


@pytest.mark.parametrize("options", ["", IDP_INITIATED])
async def test_a_tile_with_no_authn_statement_leads_to_a_request(sso, browser, options):
    await sso.activate(options)
    document = sso.idp.response(None, edit=drop("//saml:AuthnStatement"))
    fresh = await asks_afresh(browser, await browser.post(document, "/shots"))
    assert await sso.count(Session) == 0
    assert await end_of(browser, await browser.answer(fresh)) == SHOTS


async def test_a_tiles_relay_state_may_be_any_word_and_back_carries_on(sso, browser):
    await sso.activate(IDP_INITIATED)
    for word in ("default", "a1b2-c3", "urn:okta:app"):
        assert await end_of(browser, await browser.post(sso.idp.response(None), word)) == SITE_URL
    document = sso.idp.response(None)
    for _ in ("the tile", "Back"):
        assert await end_of(browser, await browser.post(document, "/shots")) == SHOTS
    assert await sso.count(Session) == 4


async def test_a_forgery_or_a_wrong_set_up_is_never_taken_for_harmless(sso, browser):
    closed = await browser.begin()
    sso.clock.advance(hours=1)
    for how in ({"tamper": write(LOGIN, "admin")}, {"edit": write("//saml:Audience", "other")}):
        assert (await browser.answer(closed, **how)).status_code == 400
        assert (await browser.post(sso.idp.response(None, **how))).status_code == 400
    assert (await browser.sign_in(clock_error=-900)).status_code == 400


@pytest.mark.parametrize(("keeps_cookies", "requests"), [(True, 1), (False, 5)])
@pytest.mark.parametrize("answer", ["GET", "unknown request"])
async def test_an_idp_that_never_names_our_request_causes_no_loop(
    sso, browser, answer, keeps_cookies, requests
):
    for made in range(10):
        if not keeps_cookies:
            browser.http.cookies.clear()
        back = (
            browser.http.get(ACS) if answer == "GET" else browser.post(sso.idp.response(f"_{made}"))
        )
        if not (response := await browser.follow(await back)).is_redirect:
            break
    assert (made, response.status_code) == (requests, 400)
    assert button(response, "Go to sign-in")


async def test_an_idp_that_repeats_one_stale_answer_causes_no_loop(sso, browser):
    request = await browser.begin()
    sso.clock.advance(hours=1)
    await asks_afresh(browser, await browser.answer(request))
    browser.http.cookies.clear()
    assert (await browser.follow(await browser.answer(request))).status_code == 400


@pytest.mark.parametrize("refused", [person(), person(access="false"), person(email=None)])
async def test_someone_who_is_refused_may_sign_in_as_someone_else(sso, browser, refused):
    await sso.activate("autoprovision: false")
    await sso.add_user("bo")
    shown = await browser.answer(await browser.begin(return_to="/shots"), refused)
    onward = await browser.http.get(button(shown, "Sign in as someone else"))
    request = await asks_afresh(browser, onward)
    assert request.message.get("ForceAuthn") == "true"
    assert await end_of(browser, await browser.answer(request, person("bo"))) == SHOTS


async def test_any_number_of_tabs_leave_a_few_cookies_and_all_finish(sso, browser):
    requests = await asyncio.gather(*(browser.begin(return_to=f"/{n}") for n in range(30)))
    assert len(browser.http.cookies) <= 6
    for number, request in enumerate(requests):
        response = await browser.follow(await browser.answer(request))
        if response.headers["location"].startswith(sso.idp.sso_url):
            response = await browser.answer(sent(response))
        assert response.headers["location"] == f"https://site.example.com/{number}"


@pytest.mark.parametrize("path", ["/auth/login", "/saml/saml_login_request", RENEW, ACS])
async def test_only_a_navigation_begins_a_sign_in(browser, path):
    for mode in ("cors", "no-cors", "same-origin", "websocket"):
        response = await browser.http.get(path, headers={"Sec-Fetch-Mode": mode})
        assert (response.status_code, len(browser.http.cookies)) == (401, 0)
    assert (await browser.http.get(path, headers={"Sec-Fetch-Mode": "navigate"})).is_redirect


async def test_the_request_carries_what_the_options_and_the_link_ask_for(sso, browser):
    name_format = "urn:oasis:names:tc:SAML:1.1:nameid-format:emailAddress"
    await sso.activate(IDP_INITIATED | {"security": {"force_authn": True}})
    tile = await asks_afresh(browser, await browser.post(sso.idp.response(None)))
    await browser.answer(tile)
    renewals = [await browser.begin(RENEW, mode=mode) for mode in ("iframe", "window")]
    with_no_session = await sso.visitor().begin(RENEW, mode="window")
    forced = [each.message.get("ForceAuthn") for each in (tile, with_no_session, *renewals)]
    assert forced == ["true", "true", None, None]

    await sso.activate({"identity_provider": {"name_id_format": name_format}})
    link = await browser.http.get("/auth/login?ask_again=true&login_hint=a%2Bb@example.com")
    request = await asks_afresh(browser, link)
    policy = find(request.message, "samlp:NameIDPolicy")
    assert dict(policy.attrib) == {"Format": name_format, "AllowCreate": "true"}
    assert request.message.get("ForceAuthn") == "true"
    assert request.fields["login_hint"] == "a+b@example.com"
    assert request.message.get("Destination") == sso.idp.sso_url


async def test_colleagues_behind_one_address_are_not_taken_for_a_loop(sso):
    await sso.visitor().begin(state="\0")  # PostgreSQL cannot search JSON that holds this.
    for _ in range(8):
        colleague = sso.visitor(headers=HTML)
        await asks_afresh(colleague, await colleague.post(sso.idp.response(None)))
        sso.clock.advance(seconds=3)


async def test_nodes_fetch_is_no_browser(sso):
    node = sso.visitor(headers={"Sec-Fetch-Mode": "cors", "User-Agent": "node"})
    assert (await node.http.get("/auth/login?return_to=/shots")).status_code == 303


async def test_a_sign_in_that_a_logout_overtook_keeps_its_state(sso, browser):
    await sso.activate({"identity_provider": {"slo_target_url": sso.idp.slo_url}})
    request = await browser.begin(return_to="/shots", state="s")
    sso.clock.advance(seconds=1)
    await sso.idp_logs_out()
    fresh = await asks_afresh(browser, await browser.answer(request))
    assert query_of(await end_of(browser, await browser.answer(fresh)))["state"] == "s"


async def test_a_tile_that_comes_with_no_cookie_is_posted_again(sso, browser):
    await sso.activate(IDP_INITIATED)
    cross_site = {"Origin": "https://idp.example.com"}
    (form,) = page(await browser.post(sso.idp.response(None), headers=cross_site)).forms
    assert await end_of(browser, await browser.http.post(ACS, data=dict(form.fields))) == SITE_URL
