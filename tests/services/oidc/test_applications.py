"""What admins set up: applications, their keys, and whose email they may trust."""

import jwt
import pytest

from tests.support.applications import CALLBACK, Client
from tests.support.clients import HTML, SECRET_KEY, ok, refusal
from tests.support.connections import Vendor
from tests.support.console import copyable, words
from tests.support.factors import Guest, welcome_guests
from tests.support.idp import person
from tests.support.scim import directory_of

ROTATE = "/admin/signing-keys/rotate"


@pytest.fixture
def database_server():
    """The rules are the same on either database."""


async def test_bad_input_names_its_field_and_a_deleted_connection_leaves_the_list(sso, wiki):
    for field, value in (
        ("redirect_uris", []),
        ("redirect_uris", ["http://wiki.example.com/"]),
        ("redirect_uris", [f"{CALLBACK}#a"]),
        ("url", "javascript:alert(1)"),
        ("backchannel_logout_uri", "https://169.254.169.254/"),
        ("groups", ["Artists"]),
        ("connections", ["acme"]),
        ("public", True),
    ):
        refused = await sso.admin.patch(wiki.path, json={field: value})
        assert refusal(refused) == (422, "invalid_input")
        assert refused.json()["errors"][0]["field"].startswith(field)
    await Vendor(sso).create()
    await wiki.change(connections=["acme", "default"])
    await sso.admin.delete("/admin/connections/acme")
    (listed,) = await sso.items("applications")
    assert (listed["connections"], "client_secret" in listed) == (["default"], False)


async def test_a_new_key_is_published_before_it_signs_and_the_old_one_after(sso, wiki, start):
    await wiki.change(session_seconds=30 * 86400)
    tokens = await wiki.sign_in(await sso.signed_in(session_seconds=None))

    async def keys(service=sso):
        wiki.http = service.client()
        id_token = ok(await wiki.refresh(tokens))["id_token"]
        assert await wiki.claims(id_token)
        published = [each["kid"] for each in ok(await sso.anyone.get("/oidc/jwks"))["keys"]]
        return jwt.get_unverified_header(id_token)["kid"], published

    old, _ = await keys()
    new = ok(await sso.admin.post(ROTATE))["kid"]
    assert await keys() == (old, [old, new])
    sso.clock.advance(days=1)
    assert await keys() == (new, [old, new])
    sso.clock.advance(days=7)
    assert await keys() == (new, [new])
    last = ok(await sso.admin.post(f"{ROTATE}?at_once=true"))["kid"]
    await start(secret_key="another", previous_secret_key=SECRET_KEY)
    assert await keys(await start(secret_key="another")) == (last, [last])


async def test_an_email_is_verified_only_by_its_source_and_while_no_one_shares_it(sso, wiki):
    async def is_verified(visitor):
        return ok(await wiki.userinfo(await wiki.sign_in(visitor)))["email_verified"]

    ada = await sso.signed_in()
    assert await is_verified(ada)
    await sso.add_user("twin", email="ADA@example.com")
    assert not await is_verified(ada)
    ok(await sso.edit_user("ada", email="boss@example.com"))
    assert not await is_verified(ada)
    directory, key = await directory_of(sso), (await sso.user())["id"]
    ok(await directory.set(key, emails=[{"value": "boss@example.com", "primary": True}]))
    assert await is_verified(ada)

    await sso.activate("attribute_defaults: {email: nobody@example.com}")
    assert not await is_verified(await sso.signed_in(person("bo", email=None)))

    await welcome_guests(sso)
    await wiki.change(connections=["guests"])
    gil = await Guest(sso).with_passkey()
    assert await is_verified(gil.browser)
    ok(await sso.edit_user(gil.login, email="other@free.example"))
    assert not await is_verified(gil.browser)


async def test_the_console_adds_edits_and_deletes_an_application(sso):
    admin = await sso.signed_in(person(groups="Admin"))
    page, given = "/console/applications", {"name": "<Wiki>", "redirect_uris": "wiki"}
    refused = await admin.submit(page, "/applications", **given)
    assert (refused.status_code, "&lt;Wiki&gt;" in refused.text) == (422, True)
    made = await admin.submit(page, "/applications", **given | {"redirect_uris": f"{CALLBACK}\r\n"})
    wiki = Client(sso)
    wiki.secret, wiki.id, issuer, *_ = copyable(made)
    assert (issuer, "id_token" in await wiki.sign_in(admin)) == (sso.idp.base_url, True)

    (before,) = await sso.items("applications")
    page += f"/{before['id']}"
    assert wiki.secret not in (await admin.http.get(page, headers=HTML)).text
    await admin.submit(page, page, session_seconds="600")
    assert await sso.items("applications") == [before | {"session_seconds": 600}]
    assert "is deleted" in words(await admin.follow(await admin.submit(page, "/delete")))
