"""Passwords, while SSO is off."""

import asyncio

import pytest

from app.services.base import hashing
from app.services.people.credentials import rate_limits
from tests.support.clients import HTML, ok, page, refusal
from tests.support.smtp import recipient, token_in
from tests.support.xml_security import query_of

PASSWORD, NEW = "correct horse", "battery staple"
WRONG = (401, "invalid_credentials")


@pytest.fixture
async def site(service):
    await service.add_user("ada", password=PASSWORD)
    return service


async def guess(service, login_id="ada", password="wrong", address="127.0.0.1"):
    body = {"login_id": login_id, "password": password}
    return await service.client(address).post("/auth/password", json=body)


async def ask_for_reset(service, email="ada@example.com"):
    return await service.anyone.post("/auth/password-reset", json={"email": email})


async def reset_token(service):
    await ask_for_reset(service)
    (message,) = await service.new_mail()
    return token_in(message)


async def confirm(service, token, password=NEW):
    body = {"token": token, "password": password}
    return await service.anyone.post("/auth/password-reset/confirm", json=body)


async def test_a_password_opens_a_session(site):
    grant = ok(await site.password_sign_in(" ADA ", PASSWORD))
    assert (grant["session"]["method"], grant["session"]["renew_at"]) == ("password", None)
    assert grant["session"]["expires_at"] == site.clock.in_(hours=12)
    assert await site.is_live(grant["token"])
    stored = await site.everything_stored()
    assert ("$argon2id$" in stored, PASSWORD in stored) == (True, False)


async def test_every_failure_looks_alike_in_answer_and_in_work(site, monkeypatch):
    await site.add_user("no-password")
    await site.add_user("disabled", password=PASSWORD)
    ok(await site.edit_user("disabled", status="disabled"))
    costs, real = [], type(hashing._ARGON2).verify

    def counted(hasher, stored, password):
        costs.append(stored.rsplit("$", 2)[0])
        return real(hasher, stored, password)

    monkeypatch.setattr(type(hashing._ARGON2), "verify", counted)
    tries = [
        ("ada", "wrong"),
        ("my password", PASSWORD),
        ("no-password", ""),
        ("disabled", PASSWORD),
    ]
    answers = [await guess(site, *each) for each in tries]
    assert refusal(answers[0]) == WRONG
    assert len({answer.text for answer in answers}) == 1
    assert costs == [costs[0]] * 4
    assert "my password" not in await site.everything_stored()


@pytest.mark.parametrize("login_id", ["ada", "nobody"])
async def test_guessing_is_rate_limited_across_replicas(site, start, login_id):
    replicas = [site, await start()]
    answers = await asyncio.gather(*(guess(replicas[n % 2], login_id) for n in range(14)))
    assert sorted(answer.status_code for answer in answers) == [401] * 10 + [429] * 4
    blocked = await guess(site, login_id, PASSWORD)
    assert (refusal(blocked), blocked.headers["retry-after"]) == ((429, "too_many_attempts"), "900")
    site.clock.advance(minutes=15)
    assert refusal(await guess(site, login_id)) == WRONG


async def test_one_persons_mistakes_and_everyones_successes_lock_no_one_else_out(site):
    await site.add_user("bo", password=PASSWORD)
    for _ in range(11):
        await guess(site)
    answers = await asyncio.gather(*(guess(site, "bo", PASSWORD) for _ in range(15)))
    assert {answer.status_code for answer in answers} == {200}
    ok(await guess(site, "ada", PASSWORD, "127.0.0.2"))


async def test_guesses_from_many_addresses_stop_but_not_where_the_owner_signs_in(site):
    ok(await guess(site, password=PASSWORD))
    answers = [
        await guess(site, address=f"127.0.1.{n}") for n in range(rate_limits.PER_ACCOUNT + 1)
    ]
    assert [answer.status_code for answer in answers[-2:]] == [401, 429]
    ok(await guess(site, password=PASSWORD))


async def test_spraying_from_one_network_stops(site, monkeypatch):
    monkeypatch.setattr(rate_limits, "PER_ADDRESS", 5)
    answers = [await guess(site, f"user{n}", address=f"2001:db8::{n}") for n in range(6)]
    assert [answer.status_code for answer in answers] == [401] * 5 + [429]


async def test_a_reset_works_once_and_ends_sessions_and_other_links(site):
    session = ok(await site.password_sign_in("ada", PASSWORD))["token"]
    other, token = await reset_token(site), await reset_token(site)
    assert token not in await site.everything_stored()
    assert refusal(await confirm(site, token, "short")) == (422, "invalid_input")
    answers = await asyncio.gather(confirm(site, token), confirm(site, token))
    assert sorted(answer.status_code for answer in answers) == [200, 400]
    assert refusal(await confirm(site, other)) == (400, "invalid_token")
    assert not await site.is_live(session)
    assert refusal(await site.password_sign_in("ada", PASSWORD)) == WRONG
    ok(await site.password_sign_in("ada", NEW))


async def test_a_reset_lifts_the_rate_limit(site):
    for _ in range(11):
        await guess(site)
    ok(await confirm(site, await reset_token(site)))
    ok(await guess(site, password=NEW))


async def test_a_link_dies_with_time_a_new_email_or_disabling(site):
    token = await reset_token(site)
    site.clock.advance(hours=1)
    assert (await confirm(site, token)).status_code == 400
    for change, undo in [
        ({"email": "new@example.com"}, {"email": "ada@example.com"}),
        ({"status": "disabled"}, {"status": "active"}),
    ]:
        token = await reset_token(site)
        ok(await site.edit_user("ada", **change))
        ok(await site.edit_user("ada", **undo))
        assert (await confirm(site, token)).status_code == 400


async def test_asking_for_a_reset_shows_nothing_and_cannot_flood_a_mailbox(site):
    answers = [
        await ask_for_reset(site, email) for email in ["ADA@example.com", "no@example.com"] * 8
    ]
    assert len({(answer.status_code, answer.text) for answer in answers}) == 1
    assert [recipient(each) for each in await site.new_mail()] == ["ada@example.com"] * 5


async def test_the_pages_reset_a_password_and_sign_in(site):
    visitor = site.visitor()
    await visitor.submit("/auth/forgot-password", email="ada@example.com")
    link = f"/auth/set-password?token={token_in((await site.new_mail())[0])}"
    assert "differ" in (await visitor.submit(link, password=NEW, repeated="typo")).text
    assert "is set" in (await visitor.submit(link, password=NEW, repeated=NEW)).text
    assert (await visitor.http.get(link, headers=HTML)).status_code == 400

    url = "/auth/login?return_to=/back&state=s"
    wrong = await visitor.submit(url, login_id="ada", password=PASSWORD)
    assert (wrong.status_code, page(wrong).forms[0].fields["login_id"]) == (401, "ada")
    landed = await visitor.submit(url, login_id="ada", password=NEW)
    code = query_of(landed.headers["location"])["code"]
    grant = ok(await site.site.post("/sessions/exchange", json={"code": code}))
    assert grant["session"] == await visitor.session()
    assert "signed out" in (await visitor.submit("/", "/auth/logout")).text
    assert not await site.is_live(grant["token"])


async def test_another_site_cannot_post_the_sign_in_form(site):
    form, evil = {"login_id": "ada", "password": PASSWORD}, {"Origin": "https://evil.example.com"}
    assert refusal(await site.anyone.post("/auth/login", data=form, headers=evil))[0] == 403
