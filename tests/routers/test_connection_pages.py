"""The console's Connections pages, without a browser."""

from tests.support.clients import ADMIN_TOKEN, CONFIG, HTML, ok, page
from tests.support.connections import Vendor
from tests.support.console import words, words_at

ALL, ACME = "/console/connections", "/console/connections/acme"


async def test_a_vendor_is_added_reviewed_switched_narrowed_and_deleted(service, admin):
    vendor = Vendor(service)
    new = {"slug": "acme", "name": "<b>Acme</b>", "domains": "acme.example, b.example"}
    added = await admin.follow(await admin.submit(ALL, "/connections", **new))
    assert "<b>Acme</b> off" in words(added)
    assert "another connection has this slug" in words(await admin.submit(ALL, ALL, **new))

    saved = await admin.submit(f"{ACME}/authentication", "/draft", **vendor.idp.settings)
    assert "The connection is off" in words(saved)
    assert ok(await service.admin.get(CONFIG))["issuer"] is None
    review = page(await admin.http.get(f"{ACME}/switch", headers=HTML)).get_element_by_id("review")
    assert vendor.idp.settings["issuer"] in review.text_content()
    on = await admin.follow(await admin.submit(f"{ACME}/switch", "/activate", force="on"))
    assert "Its people sign in" in words(on)
    assert ok(await service.admin.get(CONFIG))["authentication_method"] == "password"
    artist = await vendor.signed_in()
    for path, expected in [
        ("/console/overview", "The IdP's, for acme"),
        ("/console/events?connection=acme", "vi@acme.example"),
        (f"{ALL}?q=b.example", "acme.example, b.example"),
        (f"{ALL}/default", "cannot be deleted"),
        (f"{ACME}/switch", "sign out 1 person"),
    ]:
        assert expected in await words_at(admin, path), path

    warned = await admin.submit(ACME, ACME, domains="b.example")
    assert "signs out 1 person" in words(warned)
    assert await artist.session()
    (form,) = (each for each in page(warned).forms if each.action == ACME)
    assert (await admin.http.post(ACME, data=dict(form.form_values()))).status_code == 303
    assert not await artist.session()

    await admin.submit(f"{ACME}/switch", "/deactivate")
    assert not ok(await service.admin.get("/admin/connections/acme"))["is_active"]
    await service.admin.delete(f"/admin/users/{(await service.user('vi@acme.example'))['id']}")
    assert "is deleted" in words(await admin.follow(await admin.submit(ACME, "/delete")))
    assert (await admin.http.get(ACME)).status_code == 404


async def test_no_set_up_link_is_offered_where_sso_is_not_available(service, start):
    new = {"slug": "acme", "name": "Acme", "domains": ["acme.example"]}
    ok(await service.admin.post("/admin/connections", json=new))
    for replica, is_offered in ((service, True), (await start(available=False), False)):
        admin = replica.visitor()
        await admin.submit("/console", token=ADMIN_TOKEN)
        for path in (ACME, f"{ACME}/setup-links"):
            assert ("Make a set-up link" in await words_at(admin, path)) == is_offered
