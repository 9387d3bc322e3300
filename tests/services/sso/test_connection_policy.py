"""Whom a further connection may name, what it may give them, and when."""

import asyncio
import threading

from app.services.operation import alerts
from app.services.operation.metadata_refresh import Refresher
from app.services.sso import attempts
from tests.support.clients import ok, refusal
from tests.support.connections import Vendor
from tests.support.keys import credential
from tests.support.smtp import recipient, text_of

LOOKALIKES = (
    "ceo",
    "kite.example",
    "@kite.example",
    "vi@sub.kite.example",
    "vi@notkite.example",
    "vi@kite.example.org",
    "vi@kite.example.",
    "vi@kite",
    "ceo@example.com@kite.example",
    "ceo@example.com,vi@kite.example",
    "ceo@example.com vi@kite.example",
    "vi@kite.example;ceo@example.com",
    "ceo,vi@kite.example",
    "Vi <vi@kite.example>",
    '"ceo@example.com"@kite.example',
    '"ceo"@kite.example',
    "ceo(@kite.example",
    "ceo%example.com@kite.example",
    "example.com!ceo@kite.example",
    "=?utf-8?q?ceo=40example.com=2C?=@kite.example",
    "ceo\N{FULLWIDTH COMMERCIAL AT}example.com@kite.example",
    "ceo\N{FULLWIDTH COMMA}vi@kite.example",
    "\N{RIGHT-TO-LEFT OVERRIDE}vi@kite.example",
    "vi@kite\N{IDEOGRAPHIC FULL STOP}example",
    "vi@\N{FULLWIDTH LATIN SMALL LETTER K}ite.example",
    "vi@k\N{LATIN SMALL LETTER DOTLESS I}te.example",
    "vi@K\N{LATIN CAPITAL LETTER I WITH DOT ABOVE}TE.example",
    "vi@kit\N{CYRILLIC SMALL LETTER IE}.example",
    "vi@ki\N{SOFT HYPHEN}te.example",
    "vi@bucher.example",
)
IN_ITS_DOMAINS = (
    "VI@KITE.Example",
    "o'neil+fx@kite.example",
    "a@bücher.example",
    "b@BÜCHER.example",
    "c@xn--bcher-kva.example",
)


async def test_logins_and_emails_are_single_addresses_in_exactly_its_domains(sso):
    vendor = await Vendor(sso, "kite").create(domains=["kite.example", "bücher.example"])
    await vendor.activate()
    # A login is composed first, which makes the Kelvin sign a real "K". An email is kept as sent.
    cases = [("email", "vi@\N{KELVIN SIGN}ite.example")]
    cases += [(field, value) for field in ("login_id", "email") for value in LOOKALIKES]
    for field, value in cases:
        response = await vendor.visitor().sign_in(vendor.person(**{field: value}))
        assert response.status_code != 303, (field, value)
        check = await sso.failed_check(response)
        assert check["name"] == field, value
    assert "Map email to an attribute" in check["advice"]
    assert await sso.items("users") == []
    for address in IN_ITS_DOMAINS:
        await vendor.signed_in(vendor.person(login_id=address, email=address))

    # A login in its domain may already be the studio's.
    studios = await sso.signed_in(vendor.person("early"))
    for access in ("true", "false"):
        response = await vendor.visitor().sign_in(vendor.person("early", access=access))
        assert (await sso.failed_check(response))["name"] == "user"
    assert await studios.session()


async def test_it_grants_only_the_groups_that_it_was_given(sso):
    vendor = await Vendor(sso).create(groups=["Manager", "Vendor"], default_group="Vendor")
    await vendor.activate({"group_mapping": {"root": "Admin"}})

    async def group_of(name, groups):
        visitor = await vendor.signed_in(vendor.person(name, groups=groups))
        return (await visitor.session())["user"]["permission_group"]

    async def make_admin_groups(*names):
        now = ok(await sso.admin.get("/admin/permission-groups"))
        now["groups"] = [each | {"admin": each["name"] in names} for each in now["groups"]]
        ok(await sso.admin.put("/admin/permission-groups", json=now))

    for sent in ("Admin", "root", "Artist", None):
        assert await group_of("vi", sent) == "Vendor"
    for name in ("vi", "wu"):
        assert await group_of(name, ["Admin", "Manager"]) == "Manager"

    await make_admin_groups("Admin", "Manager")
    for name, sent in (("new", "Manager"), ("vi", "Manager"), ("wu", None)):
        assert await group_of(name, sent) == "Vendor"
    await make_admin_groups("Admin", "Manager", "Vendor")
    for name in ("vi", "newer"):
        response = await vendor.visitor().sign_in(vendor.person(name))
        assert (await sso.failed_check(response))["name"] == "group"

    listed = {"groups": ["Admin"], "default_group": "Admin"}
    ok(await sso.admin.patch("/admin/connections/acme", json=listed))
    assert await group_of("vi", "root") == "Admin"


async def test_each_switch_concerns_its_own_people(service, start, monkeypatch):
    acme, bolt = [
        await (await Vendor(service, slug).create()).activate() for slug in ("acme", "bolt")
    ]
    at_acme, at_bolt = await acme.signed_in(), await bolt.signed_in()
    await service.activate()
    ada = await service.signed_in()
    service.clock.advance(seconds=1)
    await service.deactivate()
    assert [recipient(mail) for mail in await service.new_mail()] == ["ada@example.com"]
    await service.activate({"skip_activation_email": True})
    assert await at_acme.session()

    # Switched off after one answer has been verified, and while another is still at the IdP.
    late, verify = acme.visitor(), attempts.Attempt.verify
    request = await late.begin()

    async def verify_and_switch_off(attempt):
        verified = await verify(attempt)
        await acme.deactivate()
        return verified

    with monkeypatch.context() as patch:
        patch.setattr(attempts.Attempt, "verify", verify_and_switch_off)
        overtaken = await acme.visitor().sign_in()
    for response in (overtaken, await late.answer(request)):
        assert refusal(response)[1] == "sso_not_active"
    assert (
        refusal(await late.http.get(f"{acme.path}/saml/saml_login_request"))[1] == "sso_not_active"
    )
    assert await service.items("sessions", login_id="vi@acme.example") == []
    assert await service.new_mail() == []
    assert await ada.session()
    assert await at_bolt.session()

    request = await late.begin(f"{bolt.path}/saml/saml_login_request")
    without = await start(available=False)
    assert not await service.is_live(at_bolt.token)
    assert not await without.is_live((await bolt.signed_in()).token)
    there = Vendor(without, "bolt").visitor(cookies=late.http.cookies)
    for response in (
        await there.answer(request),
        await there.http.get(f"{bolt.path}/saml/saml_login_request"),
    ):
        assert refusal(response)[1] == "sso_not_active"


async def test_slow_metadata_delays_no_other_refresh(service, start, web_server):
    asked, released = threading.Event(), threading.Event()
    metadata = service.idp.metadata(credential("next"))

    def slowly(handler):
        asked.set()
        released.wait(30)
        handler.answer(200, metadata)

    async def following(slug):
        vendor = await Vendor(service, slug).create()
        await vendor.activate({"identity_provider": {"metadata_url": f"{web_server.url}/{slug}"}})

    async def refreshed():
        events = await service.items("events", kind="metadata_refreshed")
        return [(event["connection"], event["outcome"]) for event in reversed(events)]

    web_server.pages |= {"/slow": slowly, "/quick": metadata}
    refresher = Refresher()
    await following("slow")
    await refresher.start_due((await start(available=False)).runtime)
    assert not refresher.under_way
    await refresher.start_due(service.runtime)
    try:
        assert await asyncio.to_thread(asked.wait, 30)
        await following("quick")
        await refresher.start_due(service.runtime)
        await refresher.under_way["quick"]
        assert await refreshed() == [("quick", "success")]
    finally:
        released.set()
        await asyncio.gather(*refresher.under_way.values())
    assert await refreshed() == [("quick", "success"), ("slow", "success")]


async def test_an_alert_says_whose_certificate_it_is(service):
    await service.add_user("boss", permission_group="Admin", password="correct horse")
    vendor = await Vendor(service, signer=credential("soon", days=40)).create()
    await vendor.activate()
    service.clock.advance(days=35)
    await alerts.check(service.runtime)
    (mail,) = await service.new_mail()
    assert f"Acme ({vendor.idp.issuer})" in text_of(mail)
