"""RP-initiated logout, as its conformance plan tries it."""

from urllib.parse import urlencode

import pytest

from tests.support.applications import Client, destination
from tests.support.clients import HTML, sent_to
from tests.support.console import words
from tests.support.idp import person

BACK = "https://wiki.example.com/bye"


@pytest.fixture
def database_server():
    """The rules are the same on either database."""


@pytest.fixture
async def hint(wiki, ada):
    await wiki.change(post_logout_redirect_uris=[BACK])
    return (await wiki.sign_in(ada))["id_token"]


def logout(**query):
    return f"/oidc/logout?{urlencode(query)}"


@pytest.mark.parametrize(("state", "expected"), [("a b", f"{BACK}?state=a+b"), ("", BACK)])
async def test_an_expired_hint_signs_out_unasked_and_leads_back(
    sso, wiki, ada, hint, state, expected
):
    sso.clock.advance(hours=1)
    form = {"id_token_hint": hint, "post_logout_redirect_uri": BACK, "state": state}
    for _ in ("signed in", "signed out already"):
        shown = await ada.follow(await ada.http.post("/oidc/logout", data=form))
        assert (destination(shown), ada.token) == (expected, None)
    assert len(await wiki.logouts()) == 1


async def test_with_nowhere_to_go_back_to_our_own_page_ends_it(ada, hint):
    shown = await ada.http.get(logout(id_token_hint=hint), headers=HTML)
    assert ("You are signed out" in words(shown), await ada.session()) == (True, None)


async def test_the_idp_is_signed_out_of_on_the_way_back(sso, wiki):
    await sso.activate("identity_provider: {slo_target_url: 'https://idp.example.com/slo'}")
    await wiki.change(post_logout_redirect_uris=[BACK])
    hint = (await wiki.sign_in(ada := await sso.signed_in()))["id_token"]
    shown = await ada.http.get(logout(id_token_hint=hint, post_logout_redirect_uri=BACK))
    assert sent_to(destination(shown)).message.tag.endswith("LogoutRequest")


async def test_without_this_browsers_hint_the_person_confirms(sso, wiki, ada, hint):
    bo = await sso.signed_in(person("bo"))
    for query in ({}, {"state": "s"}, {"id_token_hint": hint}):
        assert "Sign out everywhere?" in words(await bo.http.get(logout(**query), headers=HTML))
    assert (await bo.http.post("/oidc/logout/confirm")).status_code == 403
    assert await bo.session()
    shown = await bo.submit(logout(client_id=wiki.id, post_logout_redirect_uri=BACK))
    assert (destination(shown), await bo.session()) == (BACK, None)
    assert await ada.session()


async def test_a_browser_that_lost_its_cookie_still_ends_the_hinted_session(sso, wiki, ada, hint):
    shown = await sso.visitor().submit(logout(id_token_hint=hint, post_logout_redirect_uri=BACK))
    assert (destination(shown), await ada.session(), len(await wiki.logouts())) == (BACK, None, 1)


async def test_a_faulty_request_leads_nowhere_but_still_lets_the_person_sign_out(sso, ada, hint):
    header, claims, signature = hint.split(".")
    for query in (
        {"id_token_hint": hint, "post_logout_redirect_uri": f"{BACK}?more=1"},
        {"id_token_hint": hint, "post_logout_redirect_uri": "https://other.example/"},
        {"id_token_hint": f"{header}.{claims}.{signature[::-1]}"},
        {"id_token_hint": f"eyJhbGciOiJub25lIn0.{claims}."},
        {"id_token_hint": hint, "client_id": (await Client(sso).register()).id},
        {},
    ):
        url = logout(**{"post_logout_redirect_uri": BACK} | query)
        shown = await ada.http.get(url, headers=HTML)
        assert (await sso.last_event())["reference"] in shown.text
        assert BACK not in shown.text and await ada.session()
    assert BACK not in (await ada.submit(url)).text
    assert await ada.session() is None
