"""The authorization, token and userinfo endpoints, as the Basic OP and Config plans try them."""

import asyncio
import subprocess
import sys
from datetime import timedelta

import pytest

from app.models import SigningKey
from tests.support.applications import CALLBACK, PKCE, VERIFIER, Client, destination, error_of
from tests.support.clients import HTML, bearer, ok, refusal, sent
from tests.support.connections import Vendor
from tests.support.factors import PASSWORD, welcome_guests
from tests.support.idp import person, stamp
from tests.support.xml_security import find, query_of

METADATA = "/.well-known/openid-configuration"
INVALID_GRANT = (400, "invalid_grant")


@pytest.fixture
def database_server():
    """The rules are the same on either database, and test_endings.py runs on both."""


async def back_from_idp(visitor, request, attributes=None, **how):
    return query_of(
        destination(await visitor.follow(await visitor.answer(request, attributes, **how)))
    )


async def test_with_no_application_there_is_no_provider_or_key(sso):
    for path in (METADATA, "/oidc/jwks", "/oidc/authorize", "/oidc/userinfo"):
        assert (await sso.anyone.get(path)).status_code == 404
    assert await sso.count(SigningKey) == 0


def test_no_library_for_tokens_is_loaded_until_one_is_signed():
    program = "import sys, app.main; print('joserfc' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", program]) == b"False\n"


async def test_discovery_names_endpoints_that_exist_and_keys_with_no_private_part(sso, wiki):
    found = await sso.anyone.get(METADATA, headers={"Origin": "https://spa.example"})
    assert found.headers["access-control-allow-origin"] == "*"
    assert ok(found)["issuer"] == sso.idp.base_url
    assert ok(found)["backchannel_logout_session_supported"] is True
    for name, url in ok(found).items():
        if name.endswith("_endpoint"):
            assert (await sso.anyone.post(url)).status_code in (303, 401), name
    (key,) = ok(await sso.anyone.get(ok(found)["jwks_uri"]))["keys"]
    assert key.keys() == {"kty", "n", "e", "kid", "use", "alg"}


async def test_a_person_goes_through_the_idp_and_the_application_gets_their_claims(sso, wiki):
    visitor, began = sso.visitor(), sso.clock()
    request = await wiki.to_idp(visitor, state="a b&c", nonce="n", display="page", extra="x")
    answer = await back_from_idp(visitor, request)
    assert (answer["state"], answer["iss"]) == ("a b&c", sso.idp.base_url)
    redeemed = await wiki.redeem(answer["code"])
    assert "no-store" in redeemed.headers["cache-control"]
    tokens, user = ok(redeemed), await sso.user()
    about_them = {
        "sub": str(user["id"]),
        "preferred_username": "ada",
        "name": user["name"],
        "given_name": user["firstname"],
        "family_name": user["lastname"],
        "groups": [user["permission_group"]],
        "connection": "default",
        "email": user["email"],
        "email_verified": True,
    }
    claims = await wiki.claims(tokens["id_token"])
    assert (
        claims.items() >= (about_them | {"nonce": "n", "auth_time": int(began.timestamp())}).items()
    )
    assert claims["exp"] - claims["iat"] == tokens["expires_in"] == 600
    assert ok(await wiki.userinfo(tokens)) == about_them
    for how in (
        {"data": {"access_token": tokens["access_token"]}},
        {"headers": bearer(tokens["access_token"])},
    ):
        assert ok(await wiki.http.post("/oidc/userinfo", **how)) == about_them
    assert (await sso.items("access"))[0]["applications"] == ["Wiki"]
    stored = await sso.everything_stored()
    for secret in (wiki.secret, answer["code"], tokens["access_token"], tokens["refresh_token"]):
        assert secret not in stored
    assert "PRIVATE KEY" not in stored


async def test_parameters_that_we_may_ignore_fail_no_request(wiki, ada):
    optional = {"display": "popup", "ui_locales": "se", "claims_locales": "se", "acr_values": "1 2"}
    tokens = await wiki.sign_in(ada, claims='{"userinfo":{"name":{"essential":true}}}', **optional)
    assert "name" in ok(await wiki.userinfo(tokens))


async def test_scopes_choose_the_claims_and_a_refresh_can_only_narrow_them(wiki, ada):
    tokens = await wiki.sign_in(ada, scope="email openid address phone offline_access")
    assert (tokens["scope"], "nonce" in await wiki.claims(tokens["id_token"])) == (
        "openid email",
        False,
    )
    assert ok(await wiki.userinfo(tokens)).keys() == {"sub", "email", "email_verified"}
    assert ok(await wiki.userinfo(ok(await wiki.refresh(tokens, scope="openid")))).keys() == {"sub"}
    assert error_of(await wiki.refresh(tokens, scope="openid profile")) == (400, "invalid_scope")


@pytest.mark.parametrize(
    ("given", "error"),
    [
        ({"response_type": ""}, "invalid_request"),
        ({"response_type": "id_token token"}, "unsupported_response_type"),
        ({"response_mode": "fragment"}, "invalid_request"),
        ({"scope": "profile"}, "invalid_scope"),
        ({"request": "e30.e30."}, "request_not_supported"),
        ({"request_uri": "https://wiki.example.com/r"}, "request_uri_not_supported"),
        ({"prompt": "none login"}, "invalid_request"),
        ({"max_age": "-1"}, "invalid_request"),
        ({"nonce": "a\0"}, "invalid_request"),
        ({"id_token_hint": "e30.e30."}, "invalid_request"),
        (PKCE | {"code_challenge_method": "plain"}, "invalid_request"),
    ],
)
async def test_a_faulty_request_goes_back_as_an_error_and_is_an_event(sso, wiki, ada, given, error):
    answer = await wiki.answer(ada, state="s", **given)
    assert (answer["error"], answer["state"], "code" in answer) == (error, "s", False)
    assert (await sso.last_event())["code"] == error


async def test_an_unlisted_redirect_uri_gets_a_page_and_an_event_that_shows_both(sso, wiki, ada):
    for uri in ("", f"{CALLBACK}/", f"{CALLBACK}?a=b", CALLBACK.replace(".com", ".com:444")):
        refused = await ada.http.get(wiki.url(redirect_uri=uri))
        assert refusal(refused) == (400, "invalid_application_request")
        check = await sso.failed_check(refused)
        assert (check["expected"], check["found"]) == (CALLBACK, uri or "none")
    for url in (wiki.url(client_id="other"), f"{wiki.url()}&redirect_uri={CALLBACK}"):
        assert (await ada.http.get(url, headers=HTML)).status_code == 400

    await wiki.change(redirect_uris=["http://127.0.0.1:1/done?tool=rv"])
    back = destination(await wiki.open(ada, redirect_uri="http://127.0.0.1:50123/done?tool=rv"))
    assert back.startswith("http://127.0.0.1:50123/done?tool=rv&code=")
    for uri in ("http://localhost:1/done?tool=rv", "http://127.0.0.1:1@evil.example/done?tool=rv"):
        assert (await wiki.open(ada, redirect_uri=uri)).status_code == 400


async def test_a_code_is_for_one_client_address_verifier_and_minute(sso, wiki, ada):
    code = (await wiki.answer(ada, **PKCE))["code"]
    other = await Client(sso).register()
    assert error_of(await other.redeem(code, code_verifier=VERIFIER)) == INVALID_GRANT
    for wrong in ({}, {"code_verifier": "x" * 43}, {"code_verifier": VERIFIER, "redirect_uri": ""}):
        assert error_of(await wiki.redeem(code, **wrong)) == INVALID_GRANT
    ok(await wiki.redeem(code, code_verifier=VERIFIER))
    plain = (await wiki.answer(ada))["code"]
    assert error_of(await wiki.redeem(plain, code_verifier=VERIFIER)) == INVALID_GRANT
    sso.clock.advance(seconds=60)
    assert error_of(await wiki.redeem(plain)) == INVALID_GRANT


async def test_a_client_sends_its_secret_either_way_and_an_old_one_fails(sso, wiki, ada):
    tokens, old = await wiki.sign_in(ada), wiki.secret
    form = {"grant_type": "refresh_token", "refresh_token": tokens["refresh_token"]}
    form |= {"client_id": wiki.id}
    ok(await wiki.http.post("/oidc/token", data=form | {"client_secret": old}))
    ok(await wiki.http.post("/oidc/token", data=form, auth=(wiki.id, old.replace("_", "%5F"))))
    wiki.secret = ok(await sso.admin.post(f"{wiki.path}/rotate-secret"))["client_secret"]
    for wrong in ({}, {"client_secret": old}):
        refused = await wiki.http.post("/oidc/token", data=form | wrong)
        assert error_of(refused) == (401, "invalid_client")
    assert old not in await sso.everything_stored()
    assert error_of(await wiki.call("token", grant_type="password"))[1] == "unsupported_grant_type"
    ok(await wiki.refresh(tokens))


async def test_a_public_client_needs_pkce_and_its_refresh_tokens_rotate(sso, ada):
    tool = await Client(sso).register(public=True)
    assert (await tool.answer(ada))["error"] == "invalid_request"
    first = ok(await tool.redeem((await tool.answer(ada, **PKCE))["code"], code_verifier=VERIFIER))
    assert (await tool.call("introspect", token=first["access_token"])).status_code == 401
    second, twin = map(ok, await asyncio.gather(tool.refresh(first), tool.refresh(first)))
    assert len({each["refresh_token"] for each in (first, second, twin)}) == 3
    sso.clock.advance(seconds=30)
    third = ok(await tool.refresh(second))
    assert (
        error_of(await tool.refresh(first)) == error_of(await tool.refresh(third)) == INVALID_GRANT
    )


async def test_tokens_open_nothing_else_and_nothing_else_opens_an_application(sso, wiki):
    admin, other = await sso.signed_in(person(groups="Admin")), await Client(sso).register()
    tokens = await wiki.sign_in(admin)
    for name in ("access_token", "refresh_token", "id_token"):
        for path in ("/admin/users", "/sessions/current"):
            assert (await sso.anyone.get(path, headers=bearer(tokens[name]))).status_code == 401
        assert ok(await other.call("introspect", token=tokens[name])) == {"active": False}
    assert error_of(await other.refresh(tokens)) == INVALID_GRANT
    assert error_of(await other.call("revoke", token=tokens["refresh_token"])) == INVALID_GRANT
    for wrong in (tokens["refresh_token"], admin.token):
        assert error_of(await wiki.userinfo({"access_token": wrong})) == (401, "invalid_token")

    landed = await admin.answer(await admin.begin(state="s"))
    code = {"code": query_of(landed.headers["location"])["code"]}
    site = sso.visitor()
    site.http.cookies["sso_session"] = ok(await sso.site.post("/sessions/exchange", json=code))[
        "token"
    ]
    assert (await wiki.answer(site, prompt="none"))["error"] == "login_required"


async def test_revoking_an_access_token_ends_it_and_a_refresh_token_ends_all(wiki, ada):
    first = await wiki.sign_in(ada)
    second = ok(await wiki.refresh(first))

    async def after_revoking(token):
        assert (await wiki.call("revoke", token=token)).status_code == 200
        each = (first["access_token"], second["access_token"], first["refresh_token"])
        return [ok(await wiki.call("introspect", token=one))["active"] for one in each]

    assert await after_revoking("unknown") == [True, True, True]
    assert await after_revoking(first["access_token"]) == [False, True, True]
    assert await after_revoking(first["refresh_token"]) == [False, False, False]


@pytest.mark.parametrize("asked", [{"prompt": "login"}, {"max_age": 0}, {"max_age": 100}])
async def test_a_demand_for_credentials_reaches_the_idp_and_is_held_to(sso, wiki, asked):
    ada, began = await sso.signed_in(session_seconds=86400), sso.clock()
    sso.clock.advance(minutes=6)
    unasked = await wiki.sign_in(ada, max_age=1000, prompt="none")
    assert (await wiki.claims(unasked["id_token"]))["auth_time"] == int(began.timestamp())

    request = await wiki.to_idp(ada, **asked)
    assert request.message.get("ForceAuthn") == "true"
    tokens = ok(await wiki.redeem((await back_from_idp(ada, request))["code"]))
    assert (await wiki.claims(tokens["id_token"]))["auth_time"] == int(sso.clock().timestamp())
    refreshed = ok(await wiki.refresh(unasked))
    assert (await wiki.claims(refreshed["id_token"]))["auth_time"] == int(began.timestamp())

    def as_before(root):
        find(root, ".//saml:AuthnStatement").set("AuthnInstant", stamp(began - timedelta(hours=1)))

    sso.clock.advance(minutes=2)
    ignored = await back_from_idp(ada, await wiki.to_idp(ada, **asked), edit=as_before)
    assert ignored["error"] == "login_required"


async def test_the_browsers_history_does_not_pass_for_a_new_sign_in(sso, wiki, ada):
    returned = (await ada.answer(await wiki.to_idp(ada, prompt="login"))).headers["location"]
    sso.clock.advance(minutes=2)
    again = sent(await ada.follow(await ada.http.get(returned)))
    assert again.message.get("ForceAuthn") == "true"


async def test_a_guests_address_as_the_hint_does_not_lead_to_the_studios_idp(sso, wiki):
    await welcome_guests(sso)
    assert await wiki.to_idp(sso.visitor(), login_hint="gil@free.example")
    await wiki.change(connections=["default", "guests"])
    assert "_guests" in (await wiki.open(sso.visitor(), login_hint="gil@free.example")).text


async def test_prompt_none_shows_no_page_and_a_hint_must_be_this_person(sso, wiki, ada):
    assert (await wiki.answer(sso.visitor(), prompt="none"))["error"] == "login_required"
    hint = {"prompt": "none", "id_token_hint": (await wiki.sign_in(ada))["id_token"]}
    assert "code" in await wiki.answer(ada, **hint)
    assert (await wiki.answer(await sso.signed_in(person("bo")), **hint))[
        "error"
    ] == "login_required"
    await wiki.change(groups=[])
    assert (await wiki.answer(ada, prompt="none"))["error"] == "access_denied"


async def test_a_request_outlasts_a_second_tab_a_long_visit_back_and_a_post(sso, wiki):
    visitor, long_state = sso.visitor(), "s" * 3000
    posted = await visitor.http.post("/oidc/authorize", data=query_of(wiki.url(state=long_state)))
    first, second = sent(await visitor.follow(posted)), await wiki.to_idp(visitor, state="2")
    assert (await back_from_idp(visitor, second))["state"] == "2"
    sso.clock.advance(hours=2)
    late = await visitor.answer(first, headers=HTML)
    first = sent(await visitor.follow(late))  # Too old, so asked anew.
    returned = (await visitor.answer(first)).headers["location"]
    for _ in ("once", "after Back"):
        answer = query_of(destination(await visitor.http.get(returned)))
        assert (answer["state"], (await wiki.redeem(answer["code"])).is_success) == (
            long_state,
            True,
        )
    without_cookies = await sso.anyone.get(returned, headers=HTML)
    assert (without_cookies.status_code, "/auth/login?link=" in without_cookies.text) == (401, True)


async def test_only_the_studios_people_enter_until_a_vendor_is_listed(sso, wiki):
    vendor = await (await Vendor(sso).create()).activate()
    visitor = vendor.visitor()
    request = await wiki.to_idp(visitor, login_hint="vi@acme.example")
    returned = (await visitor.answer(request, vendor.person())).headers["location"]
    refused = await visitor.http.get(returned)
    assert refusal(refused) == (403, "application_denied")
    assert (await sso.failed_check(refused))["found"] == "acme"
    await wiki.change(connections=["acme"], url="https://wiki.example.com/")
    assert ok(await wiki.userinfo(await wiki.sign_in(visitor)))["connection"] == "acme"
    for each, is_linked in ((visitor, True), (await sso.signed_in(), False)):
        assert ("wiki.example.com" in (await each.http.get("/account")).text) == is_linked


async def test_after_our_own_form_a_page_leads_on_since_a_redirect_would_be_blocked(service):
    wiki, visitor = await Client(service).register(), service.visitor()
    await service.add_user("ada", password=PASSWORD)
    form = await wiki.open(visitor)
    shown = await visitor.follow(await visitor.submit(form.url, login_id="ada", password=PASSWORD))
    assert shown.status_code == 200
    tokens = ok(await wiki.redeem(query_of(destination(shown))["code"]))
    assert (await wiki.claims(tokens["id_token"]))["amr"] == ["pwd"]
