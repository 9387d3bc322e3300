"""Finding the right IdP."""

import pytest

from tests.support.clients import HTML, ok, page, sent
from tests.support.connections import Vendor
from tests.support.xml_security import query_of

LOGIN = "/auth/login"
STUDIO, ACME = (
    f"https://sso.example.com{own}/saml/saml_login_response" for own in ("", "/connections/acme")
)
ANOTHER = "Use another email address"


async def add_vendor(service, slug="acme", options=""):
    return await (await Vendor(service, slug).create()).activate(options)


@pytest.fixture
async def acme(sso):
    return await add_vendor(sso)


async def go(visitor, url=LOGIN, **query):
    return await visitor.follow(await visitor.http.get(url, params=query or None, headers=HTML))


def where(response):
    """The ACS that the IdP is to answer at, or the box that the person is to fill in."""
    if response.is_redirect:
        return sent(response).message.get("AssertionConsumerServiceURL")
    return page(response).xpath("//input[@autofocus]/@name")[0]


def link(response, text):
    (href,) = page(response).xpath("//a[.=$text]/@href", text=text)
    return href


async def choose(visitor, shown, form=0, **values):
    return await go(visitor, **dict(page(shown).forms[form].form_values()) | values)


async def test_a_person_is_sent_by_connection_or_domain_and_otherwise_asked(sso, acme):
    await Vendor(sso, "dormant").create()
    for query, expected in [
        ({}, "login_hint"),
        ({"connection": "acme"}, ACME),
        ({"connection": "default", "login_hint": "vi@acme.example"}, STUDIO),
        ({"connection": "nul\0"}, "login_hint"),
        ({"login_hint": " Vi@ACME.example "}, ACME),
        ({"login_hint": "vi@sub.acme.example"}, STUDIO),
        ({"login_hint": "vi@dormant.example"}, STUDIO),
        ({"login_hint": "ada@example.com,vi@acme.example"}, "login_hint"),
        ({"login_hint": "ada"}, "login_hint"),
    ]:
        assert where(await go(sso.visitor(), **query)) == expected, query

    plain, *others = [await go(sso.visitor(), connection=slug) for slug in ("", "dormant", "none")]
    assert all(other.text == plain.text for other in others)
    assert "acme" not in plain.text.lower()
    mistyped = await choose(sso.visitor(), plain, login_hint="<b>vi")
    assert "one whole email address" in page(mistyped).xpath("string(//*[@role='alert'])")
    assert page(mistyped).forms[0].fields["login_hint"] == "<b>vi"


async def test_a_choice_keeps_the_link_and_is_remembered_once_it_has_worked(sso, acme):
    visitor, long = acme.visitor(), "/shots?q=" + "%20" * 1000
    asked = await go(visitor, return_to=long, state="s1", fragment="take2")
    request = sent(await choose(visitor, asked, login_hint="vi@acme.example"))
    assert request.fields["login_hint"] == "vi@acme.example"
    assert where(await go(visitor)) == "login_hint"

    landed = (await visitor.answer(request)).headers["location"]
    assert landed.startswith(f"https://site.example.com{long}&code=")
    assert landed.endswith("&state=s1#take2")
    signed_out = await visitor.submit("/", "/auth/logout")
    assert where(await go(visitor, link(signed_out, "Sign in again"))) == ACME

    asked = await go(visitor, link(signed_out, ANOTHER))
    request = sent(await choose(visitor, asked, 1, connection="default"))
    await visitor.post(sso.idp.response(request.id), request.relay_state, to=STUDIO)
    visitor.http.cookies.delete("sso_session")
    assert where(await go(visitor)) == STUDIO


async def test_an_error_page_leads_back_to_the_same_idp_or_to_the_question(sso, acme):
    visitor = await acme.signed_in()
    await sso.edit_user("vi@acme.example", status="disabled")
    request = sent(await go(visitor, login_hint="vi@acme.example", return_to="/shots", state="s"))
    refused = await visitor.answer(request, headers=HTML)
    assert where(await go(sso.visitor(), link(refused, "Try again"))) == ACME
    someone_else = link(refused, "Sign in as someone else")
    asked = await go(visitor, someone_else)
    request = sent(await choose(visitor, asked, login_hint="ada@example.com"))
    assert request.message.get("ForceAuthn") == "true"
    assert query_of(someone_else)["state"] == "s"

    refused = await visitor.post(b"<broken/>", request.relay_state, HTML, STUDIO)
    assert where(await go(visitor, link(refused, "Go to sign-in"))) == STUDIO
    assert where(await go(visitor, link(refused, ANOTHER))) == "login_hint"


async def test_with_one_idp_nothing_is_asked_or_remembered(sso, acme):
    former = await acme.signed_in()
    ok(await sso.admin.post(f"{acme.config}/deactivate"))
    assert where(await choose(former, await go(former), connection="default")) == STUDIO
    assert "sso_connection" not in former.http.cookies

    visitor = sso.visitor()
    await visitor.answer(sent(await go(visitor, choose="true", connection="default")))
    assert await visitor.session()
    assert "sso_connection" not in visitor.http.cookies
    assert ANOTHER not in (await visitor.submit("/", "/auth/logout")).text
    assert ok(await sso.anyone.get("/auth/method")) == {
        "method": "saml",
        "login_url": "https://sso.example.com/saml/saml_login_request",
        "renewal": "iframe",
    }


@pytest.mark.parametrize("is_the_only_one", [True, False])
async def test_a_switched_off_vendors_people_are_told_so(sso, acme, is_the_only_one):
    if not is_the_only_one:
        await add_vendor(sso, "bolt")
    former = await acme.signed_in()
    await acme.deactivate()
    for shown in (
        await go(former, return_to="/shots"),
        await go(former, "/auth/renew", product="RV"),
        await go(former, "/saml/saml_renew", mode="window"),
        await former.follow(await former.http.get(LOGIN, headers={"X-Forwarded-Uri": "/shots"})),
        await go(sso.visitor(), connection="acme"),
        await go(sso.visitor(), login_hint="anyone@acme.example", choose="true"),
    ):
        (note,) = page(shown).xpath("//*[@role='alert']")
        assert "switched off sign-in for your organisation" in note.text_content()
        assert where(await choose(sso.visitor(), shown, -1, connection="default")) == STUDIO
    await acme.activate()
    assert where(await go(former)) == ACME


async def test_a_studio_on_passwords_keeps_them_while_its_vendor_renews(service):
    acme = await add_vendor(service, options="saml_claims_renew_iframe_embedding_disabled: true")
    await service.add_user("ada", password="a long enough password")
    ada, vi = service.visitor(), await acme.signed_in()
    form = await go(ada, login_hint="vi@acme.exmaple")
    assert where(form) == "login_id"
    assert where(await choose(ada, form, 1)) == "login_hint"
    await ada.submit(str(form.url), login_id="ada", password="a long enough password")
    assert ada.http.cookies["sso_connection"] == "default"

    studio = {"method": "password", "login_url": f"https://sso.example.com{LOGIN}"}
    for visitor, mode, renewable in [(ada, "iframe", False), (vi, "window", True)]:
        answer = ok(await visitor.http.get("/auth/method"))
        assert answer == studio | {"renewal": mode, "renewable": renewable}

    user = (await vi.session())["user"]["id"]
    assert where(await go(vi, "/auth/renew", product="RV")) == ACME
    vi.http.cookies.delete("sso_session")
    assert where(await go(vi, "/auth/renew", product="RV")) == ACME
    renew = {"url": "/saml/saml_renew", "user": user}
    assert where(await go(vi, mode="window", **renew)) == ACME
    assert where(await go(service.visitor(), mode="window", **renew)) == "login_hint"
    assert 'data-status="signed_out"' in (await go(service.visitor(), mode="iframe", **renew)).text


async def test_behind_nginx_the_question_is_asked_at_our_own_url(sso, acme):
    moved = await sso.anyone.get(LOGIN, headers=HTML | {"X-Forwarded-Uri": "/shots/7"})
    asked = await sso.visitor().follow(moved)
    assert moved.headers["location"].startswith(f"https://sso.example.com{LOGIN}?")
    assert page(asked).forms[0].fields["return_to"] == "https://site.example.com/shots/7"
