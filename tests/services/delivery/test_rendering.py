"""What mail says, and in which language."""

import re

import lxml.html
import pytest

from app.models import User
from app.services.delivery.mail import outbox
from tests.support.clients import ok
from tests.support.idp import person
from tests.support.smtp import recipient, text_of, token_in


@pytest.mark.parametrize("fallback", ["en", "ja"])
async def test_mail_follows_the_last_sign_in_and_else_the_setting(start, fallback):
    service = await start(language=fallback)
    await service.activate()
    for login_id, wishes in {"ja": ["en", "ja", "fr"], "en": ["ja", "en"], "fr": ["fr"]}.items():
        for asked_for in wishes:
            await service.visitor(headers={"Accept-Language": asked_for}).sign_in(person(login_id))
    await service.deactivate()
    assert {
        recipient(each)[:2]: (each["Content-Language"], each["Subject"].isascii())
        for each in await service.new_mail()
    } == {"ja": ("ja", False), "en": ("en", True), "fr": (fallback, fallback == "en")}


@pytest.mark.parametrize("site", ["Stagedoor", "Studio, 制作管理 東京スタジオ Tokyo"])
async def test_japanese_survives_smtp(start, mail_server, site):
    smtp = mail_server().start()
    service = await start(smtp_url=smtp.url, language="ja", site_name=site)
    await service.add_user("sakura", firstname="さくら", lastname="髙橋", invite=True)
    await service.deliver()
    ok(await service.anyone.post("/auth/password-reset", json={"email": "sakura@example.com"}))
    await service.deliver()
    invitation, reset = smtp.take()
    assert invitation["Subject"] == f"{site} へのご招待"
    assert reset["Subject"] == f"【{site}】パスワード再設定のご案内"
    for message, lifetime in ((invitation, "7日間"), (reset, "60分間")):
        html = lxml.html.fromstring(text_of(message, "html"))
        assert (html.get("lang"), message.as_bytes().isascii()) == ("ja", True)
        assert "髙橋" in message["To"].addresses[0].display_name
        assert token_in(message) in html.find(".//a").get("href")
        for text in (text_of(message), html.body.text_content()):
            assert all(each in text for each in ("髙橋 さくら 様", lifetime, "「sakura」"))
            assert not re.search("[a-z]+ [a-z]+", text)


async def test_a_login_is_stated_only_while_it_is_what_people_type(service):
    await service.add_user("bo17", email="active@example.com", password="correct horse")
    await service.activate()
    await service.add_user("cy17", email="invited@example.com", invite=True)
    under_sso = await service.new_mail()
    await service.deactivate()
    under_passwords = await service.new_mail()
    for kind in ("plain", "html"):
        for messages, logins in ((under_sso, []), (under_passwords, ["bo17", "cy17"])):
            assert len(messages) == 2
            text = "".join(text_of(each, kind) for each in messages)
            assert sorted(re.findall(r"login is (\w+)", text)) == logins


async def test_the_invited_are_told_that_their_link_is_void(service):
    await service.add_user("ada", invite=True)
    await service.new_mail()
    await service.activate("skip_activation_email: true")
    async with service.runtime.database.write() as db:
        await outbox.queue(db, "sso_on", User.status == "invited", service.clock())
    (message,) = await service.new_mail()
    assert "choose a password no longer works" in text_of(message)
    assert "Sign in with your organisation's account" in text_of(message)
