"""The console's Authentication page, without a browser."""

import pytest

from tests.support.clients import CONFIG, HTML, ok, page
from tests.support.console import words
from tests.support.idp import person
from tests.support.keys import credential

PAGE = "/console/authentication"
MARKUP = "\"'></select></textarea><marquee>{{7*7}}"


async def form_of(admin):
    return page(await admin.http.get(PAGE, headers=HTML)).get_element_by_id("draft")


async def press(admin, button, edits, form=None):
    form = await form_of(admin) if form is None else form
    data = dict(form.form_values())
    for box in form.iter("textarea"):  # As a browser reads it.
        data[box.name] = box.value.removeprefix("\n").replace("\n", "\r\n")
    return await admin.http.post(f"{PAGE}/{button}", data=data | edits, headers=HTML)


async def draft_of(service):
    return ok(await service.admin.get(CONFIG))


async def test_a_yaml_error_shows_at_its_line_and_keeps_all_but_a_private_key(admin):
    key = credential("sp").key_pem()
    block = "".join(f"    {line}\r\n" for line in key.splitlines())
    options = f"service_provider:\r\n  private_key: |\r\n{block}autoprovison: false\r\n"
    edits = {"options": options, "issuer": "typed", "link_by_email": "on"}
    for button in ("draft", "test", "import"):
        response = await press(admin, button, edits | {"certificate": key, "entity_id": key})
        shown = page(response)
        assert response.status_code == 422
        assert key.splitlines()[1] not in response.text
        fault = f"{len(key.splitlines()) + 3} │ autoprovison: false"
        assert fault in shown.get_element_by_id("options-faults").text_content()
        kept = dict(shown.get_element_by_id("draft").form_values())
        assert (kept["issuer"], kept["link_by_email"]) == ("typed", "on")


async def test_a_stale_page_overwrites_nothing_and_loses_nothing(service, admin):
    await service.configure()
    stale = await form_of(admin)
    await service.configure("# Theirs\nautoprovision: false\n")
    response = await press(admin, "draft", {"issuer": "mine", "link_by_email": "on"}, stale)
    assert response.status_code == 412
    assert "options.autoprovision true false" in words(response)
    assert (await draft_of(service))["issuer"] != "mine"

    await press(admin, "draft", {}, page(response).get_element_by_id("draft"))
    draft = await draft_of(service)
    assert draft["issuer"] == "mine"
    assert draft["options"] == "# Theirs\nautoprovision: false\nlink_by_email: true\n"


async def test_saving_an_untouched_form_changes_nothing(service, admin):
    options = (
        "# Mine\nignore_updates: [groups,   email]\nsession: {duration_seconds: 77}\n"
        "attribute_mapping: {email: unsent}\ngroup_mapping: {a b: Gone}\n"
        "attribute_defaults: {lastname: 山田, groups: [x, y], access: 'true'}\n"
    )
    before = await service.configure(options)
    await service.run_test()
    assert (await press(admin, "draft", {})).status_code == 200
    assert (await draft_of(service))["revision"] == before["revision"]


async def test_controls_and_yaml_are_saved_together(service, admin):
    await service.configure("ignore_updates: [email]\n")
    edits = {
        "options": "# Why\nautoprovision: false  # For now\nignore_updates: [email, name]\n",
        "ignore_updates.email": "",
        "ignore_updates.groups": "on",
        "security.authn_requests_signed": "on",
        "session.duration_seconds": "3600",
    }
    await press(admin, "draft", edits)
    draft = await draft_of(service)
    options = draft["effective_options"]
    assert draft["options"].startswith("# Why\nautoprovision: false  # For now\n")
    assert options["ignore_updates"] == ["name", "groups"]
    assert options["session"]["duration_seconds"] == 3600
    assert options["security"]["authn_requests_signed"]
    assert (await admin.http.get(f"{PAGE}/certificate.pem")).text.startswith("-----BEGIN CERT")

    for value in ("", "on"):
        await press(admin, "draft", {"security.authn_requests_signed": value})
    assert (await draft_of(service))["service_provider"] == draft["service_provider"]


@pytest.mark.parametrize(
    ("edits", "cause"),
    [
        ({"options": "session: {duration_seconds: 5}", "session.duration_seconds": "9"}, "undo"),
        ({"session.duration_seconds": "soon"}, "whole number"),
        ({"session.duration_seconds": "0"}, "greater than 0"),
        ({"attribute_defaults.login_id": '"x"'}, "no default"),
        ({"attribute_defaults.email": "{"}, "choose one"),
        ({"attribute_mapping.nothing": "x"}, "unknown key"),
    ],
)
async def test_a_bad_choice_is_explained(service, admin, edits, cause):
    response = await press(admin, "draft", edits)
    alert = page(response).xpath("string(//*[@role='alert'])")
    assert (response.status_code, cause in alert) == (422, True)
    assert (await draft_of(service))["revision"] == 0


async def test_attributes_and_groups_are_mapped_from_what_was_sent(service, admin):
    await service.configure("# Mine\n")
    groups = [MARKUP, *(f"team {number}" for number in range(150))]
    sent = {"givenName": "Ada", MARKUP: "ada@example.com", "groups": groups}
    assert (await service.run_test(sent, name_id="ada"))["status"] == "failed"
    assert "<marquee" not in (await admin.http.get(PAGE)).text

    form, edits = await form_of(admin), {}
    assert form.xpath("//@data-suggests") == ["givenName"]
    for label, choice in {
        "Login comes from": "ada — $NameID",
        "First name comes from": "Ada — givenName",
        "Email comes from": f"ada@example.com — {MARKUP}",
        "Last name, if it is not sent": "Leave it empty",
        "Access, if it is not sent": "Let them in",
        f"Permission group for {MARKUP}": "Admin",
    }.items():
        path = "//select[@aria-label=$label]/option[.=$choice]"
        (option,) = form.xpath(path, label=label, choice=choice)
        edits[option.getparent().name] = option.get("value")
    await press(admin, "draft", edits, form)
    user = (await service.run_test(sent, name_id="ada"))["user"]
    assert (user["login_id"], user["name"], user["permission_group"]) == ("ada", "Ada", "Admin")

    await press(admin, "draft", {name: dict(form.form_values())[name] for name in edits})
    assert (await draft_of(service))["options"] == "# Mine\n"


async def test_an_unverified_response_offers_nothing_to_map(service, admin):
    await service.configure()
    await service.run_test(person(), signed="nothing")
    assert not (await form_of(admin)).xpath("//*[@id='mapping']//select")


async def test_the_test_is_of_the_edits(service, admin):
    await service.configure()
    response = await press(admin, "test", {"options": "attribute_mapping: {login_id: email}"})
    tester = service.visitor()
    (url,) = page(response).xpath("//a[.='Continue']/@href")
    assert "(ada@example.com, ada" in words(await tester.answer(await tester.begin(url), None))


async def test_import_keeps_the_edits_even_if_it_fails(service, admin, web_server):
    edits = {"options": "# Mine\n", "autoprovision": "", "url": f"{web_server.url}/idp"}
    failed = await press(admin, "import", edits | {"entity_id": "urn:typo"})
    assert failed.is_error
    form = page(failed).get_element_by_id("draft")
    assert (form.fields["url"], form.fields["entity_id"]) == (edits["url"], "urn:typo")

    web_server.pages["/idp"] = service.idp.metadata()
    await press(admin, "import", {"entity_id": "", "link_by_email": "on"}, form)
    draft = await draft_of(service)
    assert draft["issuer"] == service.idp.issuer
    assert draft["options"].startswith("# Mine\nautoprovision: false\nlink_by_email: true\n")

    await press(admin, "draft", {"url": ""})
    assert "metadata_url" not in (await draft_of(service))["options"]


async def test_a_revision_is_compared_before_it_is_restored(service, admin):
    await service.configure("# First\n")
    await service.configure("autoprovision: false\n")
    shown = await admin.http.get(f"{PAGE}/revisions/1")
    assert "options.autoprovision false true" in words(shown)
    assert page(shown).xpath("//del/text() | //ins/text()") == ["-autoprovision: false", "+# First"]
    assert (await admin.submit(shown.url, "/restore", revision="1")).status_code == 412
    await admin.submit(shown.url, "/restore")
    assert (await draft_of(service))["options"] == "# First\n"
    assert (await admin.http.get(f"{PAGE}/revisions/9")).status_code == 404


async def test_the_page_warns_of_a_certificate_and_shows_what_is_not_yet_live(service, admin):
    await service.activate(certificate=credential("old", days=29).pem)
    await service.configure("autoprovision: false")
    shown = words(await admin.http.get(PAGE))
    assert "options.autoprovision true false" in shown
    assert "expires on" in shown
