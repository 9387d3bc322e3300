"""Mail servers, and faults in how we were set up to use them."""

import pytest

from app.services.delivery.mail import rendering
from tests.support.smtp import recipient

LAX = {"require_starttls": False, "auth_require_tls": False, "auth_required": False}


@pytest.fixture
def database_server():
    return None


@pytest.fixture
def invite(start):
    """Start, try to deliver one invitation, and return what became of it."""

    async def invite(email="ada@example.com", **settings):
        service = await start(**settings)
        await service.add_user("ada", email=email, invite=True)
        await service.deliver()
        return (await service.items("mail"))[0]

    return invite


async def test_a_password_goes_encrypted_when_that_is_offered(invite, mail_server):
    smtp = mail_server("smtp+starttls").start(**LAX)
    mail = await invite(smtp_url=smtp.url.replace("smtp+starttls", "smtp"))
    assert (mail["status"], smtp.logins) == ("sent", ["encrypted"])


async def test_a_password_still_reaches_a_server_that_has_no_tls(invite, mail_server):
    smtp = mail_server("smtp+starttls").start(tls_context=None, **LAX)
    mail = await invite(smtp_url=smtp.url.replace("smtp+starttls", "smtp"))
    assert (mail["status"], smtp.logins) == ("sent", ["in clear"])


@pytest.mark.parametrize(("login", "status"), [("", "sent"), ("mailer:p%40ssword@", "queued")])
async def test_when_starttls_breaks_only_mail_without_a_password_goes(
    invite, mail_server, login, status
):
    smtp = mail_server("smtp+starttls")
    smtp.break_tls()
    smtp.start(**LAX)
    mail = await invite(smtp_url=f"smtp://{login}127.0.0.1:{smtp.port}")
    assert (mail["status"], smtp.logins) == (status, [])
    assert not login or "STARTTLS failed" in mail["last_error"]


async def test_mail_waits_for_a_missing_login_and_goes_once_it_is_given(invite, mail_server, start):
    smtp = mail_server("smtp+starttls").start()
    mail = await invite(smtp_url=f"smtp://127.0.0.1:{smtp.port}")
    assert (mail["status"], mail["last_error"][:3]) == ("queued", "530")
    assert "SSO_SMTP_URL" in mail["last_error"]
    mended = await start(smtp_url=smtp.url.replace("smtp+starttls", "smtp"))
    mended.clock.advance(seconds=2)
    await mended.deliver()
    assert len(smtp.messages) == 1


@pytest.mark.parametrize(
    ("step", "reply", "status"),
    [
        ("RCPT", "530 Authentication required", "queued"),
        ("RCPT", "554 5.7.1 <ada@example.com>: Client host rejected: Access denied", "queued"),
        ("RCPT", "550 relay not permitted", "queued"),
        ("RCPT", "553 5.1.8 Domain not found", "queued"),
        ("DATA", "530 Not now", "queued"),
        ("DATA", "554 5.2.252 SendAsDenied", "queued"),
        ("RCPT", "550 5.1.1 User unknown in relay recipient table", "failed"),
        ("RCPT", "550 <sender@example.com> is unknown", "failed"),
        ("DATA", "554 5.7.1 This looks like spam", "failed"),
    ],
)
async def test_only_a_refusal_of_the_recipient_or_the_message_is_final(
    invite, mail_server, step, reply, status
):
    async def refuse(*_):
        return reply

    smtp = mail_server()
    setattr(smtp, f"handle_{step}", refuse)
    mail = await invite(smtp_url=smtp.start().url)
    assert (mail["status"], mail["last_error"][: len(reply)]) == (status, reply)


async def test_international_domains_are_sent_as_dns_knows_them(invite, mail_server):
    smtp = mail_server().start()
    await invite("ada@straße.example", smtp_url=smtp.url, mail_from="Büro <sso@Bücher.example>")
    (message,) = smtp.messages
    assert message["From"] == "Büro <sso@xn--bcher-kva.example>"
    assert recipient(message) == "ada@xn--strae-oqa.example"


async def test_a_sender_that_dns_cannot_know_is_named(invite):
    mail = await invite(mail_from="sso@-bü.example")
    assert (mail["status"], mail["last_error"][:13]) == ("queued", "SSO_MAIL_FROM")


async def test_an_unforeseen_fault_is_shown_and_holds_up_no_other_message(service, monkeypatch):
    write = rendering.write

    def fail_for_the_first(rt, db, mail, user, site):
        if user.login_id == "first":
            raise ValueError("unforeseen")
        return write(rt, db, mail, user, site)

    monkeypatch.setattr(rendering, "write", fail_for_the_first)
    for login_id in ("first", "second"):
        await service.add_user(login_id, invite=True)
    assert list(map(recipient, await service.new_mail())) == ["second@example.com"]
    first = (await service.items("mail"))[-1]
    assert (first["status"], first["attempts"], first["last_error"]) == ("queued", 1, "unforeseen")
