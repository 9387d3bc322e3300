"""Passwords to SSO and back, with real mail."""

import pytest
from sqlalchemy import insert

from app.models import Mail, User
from tests.support.clients import ADMIN_TOKEN, CONFIG, ok, refusal
from tests.support.console import words_at
from tests.support.idp import person
from tests.support.smtp import recipient, text_of, token_in

PASSWORD = "correct horse"


@pytest.mark.parametrize("scheme", ["smtp", "smtp+starttls", "smtps"])
@pytest.mark.filterwarnings("ignore:Session.login_data")  # aiosmtpd's own use of its old name.
async def test_from_passwords_to_sso_and_back(start, mail_server, monkeypatch, scheme):
    smtp = mail_server(scheme).start()
    monkeypatch.setenv("SSL_CERT_FILE", str(smtp.certificate))
    service = await start(smtp_url=smtp.url, mail_from="Studio <sso@example.com>")
    everyone = ["keeper", "leaver", "disabled", "invited", "newcomer"]

    async def mail():
        await service.deliver()
        messages = smtp.take()
        by_login = {recipient(each).partition("@")[0]: each for each in messages}
        assert len(by_login) == len(messages)
        return by_login

    async def by_password():
        return {n for n in everyone if (await service.password_sign_in(n, PASSWORD)).is_success}

    async def set_password(token):
        body = {"token": token, "password": PASSWORD}
        return await service.anyone.post("/auth/password-reset/confirm", json=body)

    # On passwords.
    keeper = await service.add_user("keeper", password=PASSWORD)
    for login_id in ("leaver", "disabled"):
        await service.add_user(login_id, password=PASSWORD)
    ok(await service.edit_user("disabled", status="disabled"))
    await service.add_user("invited", invite=True)
    ok(await service.admin.post(f"/admin/users/{keeper['id']}/password-reset"))
    open_links = {login_id: token_in(each) for login_id, each in (await mail()).items()}
    assert open_links.keys() == {"invited", "keeper"}
    assert await by_password() == {"keeper", "leaver"}
    old_session = ok(await service.password_sign_in("keeper", PASSWORD))["token"]
    preview = ok(await service.admin.get(f"{CONFIG}/switch-preview"))
    assert preview.items() >= {"to": "saml", "mailed": 3, "signed_out": 2, "can_mail": True}.items()

    # On SSO.
    await service.activate()
    told = await mail()
    assert told.keys() == {"keeper", "leaver", "invited"}
    assert all("organisation's account" in told[each]["Subject"] for each in ("keeper", "leaver"))
    assert token_in(told["invited"]) is None
    assert not await service.is_live(old_session)
    for response in (
        await service.password_sign_in("keeper", PASSWORD),
        await service.anyone.post("/auth/password-reset", json={"email": "keeper@example.com"}),
        await set_password(open_links["keeper"]),
    ):
        assert refusal(response) == (403, "sso_required")
    new_user = {"login_id": "x", "firstname": "", "lastname": "", "email": "x@example.com"}
    for response in (
        await service.admin.post(f"/admin/users/{keeper['id']}/password-reset"),
        await service.edit_user("keeper", password=PASSWORD),
        await service.admin.post("/admin/users", json=new_user | {"password": PASSWORD}),
    ):
        assert refusal(response) == (409, "managed_by_idp")
    saml_session = await service.signed_in(person("keeper"))
    await service.signed_in(person("newcomer"))
    for attributes in (person("leaver", access="false"), person("disabled")):
        assert (await service.visitor().sign_in(attributes)).status_code == 403
    await service.activate("autoprovision: false")
    assert await mail() == {}

    # On passwords again.
    assert ok(await service.admin.get(f"{CONFIG}/switch-preview"))["mailed"] == 3
    await service.deactivate()
    await service.deactivate()
    told = await mail()
    has_link = {login_id: token_in(each) is not None for login_id, each in told.items()}
    assert has_link == {"keeper": False, "invited": True, "newcomer": True}
    assert "password that you had before" in text_of(told["keeper"], "html")
    assert await saml_session.session()
    assert await by_password() == {"keeper"}
    assert [(await set_password(token)).status_code for token in open_links.values()] == [400, 400]
    for login_id in ("invited", "newcomer"):
        ok(await set_password(token_in(told[login_id])))
    for login_id in ("leaver", "disabled"):
        ok(
            await service.anyone.post(
                "/auth/password-reset", json={"email": f"{login_id}@example.com"}
            )
        )
    assert await mail() == {}
    assert await by_password() == {"keeper", "invited", "newcomer"}


async def test_skip_activation_email(service):
    await service.add_user("ada")
    await service.activate("skip_activation_email: true")
    assert await service.new_mail() == []


async def test_switching_ten_thousand_users_queues_their_mail_and_waits_for_none(
    start, mail_server
):
    service = await start(smtp_url=mail_server().url)  # Never started.
    names = (
        "login_id",
        "firstname",
        "lastname",
        "name",
        "email",
        "login_key",
        "email_key",
        "name_key",
    )
    same = {"permission_group": "Artist", "status": "active", "created_at": service.clock()}
    async with service.runtime.database.write() as db:
        rows = [dict.fromkeys(names, f"{n}@example.com") | same for n in range(10_000)]
        await db.execute(insert(User), rows)
    await service.activate()
    assert await service.count(Mail) == 10_000
    await service.deliver()
    assert {each["attempts"] for each in await service.items("mail")} == {1}


async def test_enabling_a_user_does_not_undo_the_idps_refusal(service):
    await service.add_user("ada", password=PASSWORD)
    await service.activate()
    ok(await service.edit_user("ada", status="disabled"))
    await service.visitor().sign_in(person(access="false"))
    await service.deactivate()
    assert ok(await service.edit_user("ada", status="active"))["status"] == "revoked"
    assert (await service.password_sign_in("ada", PASSWORD)).status_code == 401
    assert ok(await service.edit_user("ada", status="active"))["status"] == "active"
    ok(await service.password_sign_in("ada", PASSWORD))


async def preview_of(service):
    return ok(await service.admin.get(f"{CONFIG}/switch-preview"))


async def test_the_preview_says_whether_mail_can_leave_and_an_admin_remains(service):
    await service.add_user("ada", permission_group="Admin")
    await service.configure()
    await service.run_test(person(groups="Artist"))
    preview = await preview_of(service)
    assert (preview["can_mail"], preview["admins"], preview["tested_admin"]) == (False, 1, None)
    no_admin, unmapped, no_mail = preview["warnings"]
    assert unmapped.startswith("Nothing is known to map to Admin")
    assert ("no admin remains" in no_admin, "SSO_SMTP_URL" in no_mail) == (True, True)
    await service.run_test(person(groups="Admin"))
    await service.configure("skip_activation_email: true")
    preview = await preview_of(service)
    assert (preview["tested_admin"], preview["warnings"]) == ("ada", [])
    await service.configure("attribute_mapping: {groups: roles}")
    assert (await preview_of(service))["tested_admin"] is None


async def test_switching_back_can_keep_leavers_out(service):
    everyone = ("keeper", "leaver", "never")
    for login_id in everyone:
        await service.add_user(login_id, password=PASSWORD)
    await service.activate("skip_activation_email: true")
    await service.signed_in(person("leaver"))
    keeper = await service.signed_in(person("keeper"), session_seconds=40 * 86400)
    assert (await preview_of(service))["dormant"] == 1
    service.clock.advance(days=31)
    await keeper.renew(person("keeper"), session_seconds=40 * 86400)
    for number in range(60):  # More than one transaction takes.
        await service.add_user(f"extra{number}")
    preview = await preview_of(service)
    assert (preview["dormant"], preview["dormant_since"]) == (62, service.clock.in_(days=-30))

    ok(await service.admin.post(f"{CONFIG}/deactivate", json={"disable_dormant": True}))
    assert "after disabling 62 people" in (await service.last_event())["summary"]
    assert list(map(recipient, await service.new_mail())) == ["keeper@example.com"]
    answers = [(await service.password_sign_in(n, PASSWORD)).status_code for n in everyone]
    assert answers == [200, 401, 401]
    ok(await service.admin.post(f"{CONFIG}/deactivate", json={"disable_dormant": True}))
    assert (await service.user("keeper"))["status"] == "active"

    service.clock.advance(hours=1)
    await service.activate()
    assert (await preview_of(service))["dormant"] == 1  # Only this spell of SSO counts.


async def test_switching_back_with_no_mail_sends_none_from_an_earlier_switch(sso):
    await sso.add_user("ada")
    await sso.deactivate()
    await sso.activate()
    ok(await sso.admin.post(f"{CONFIG}/deactivate", json={"notify": False}))
    assert await sso.new_mail() == []


async def test_the_console_confirms_each_switch(service):
    async def shown():
        return await words_at(admin, "/console/switch")

    admin = service.visitor()
    await admin.submit("/console", token=ADMIN_TOKEN)
    for login_id in ("ada", "bo"):
        await service.add_user(login_id)
    assert "The draft is incomplete" in await shown()
    await service.configure()
    assert "Is written for 2 people, but cannot leave" in await shown()
    for form, status in [
        ({}, 409),
        ({"force": "on", "revision": "0"}, 412),
        ({"force": "on"}, 303),
    ]:
        assert (await admin.submit("/console/switch", "/activate", **form)).status_code == status
    await service.signed_in()
    assert "1 person has not come through" in await shown()
    await admin.submit("/console/switch", "/deactivate", disable_dormant="on")
    assert [each["status"] for each in await service.items("users")] == ["active", "disabled"]
    assert list(map(recipient, await service.new_mail())) == ["ada@example.com"]
