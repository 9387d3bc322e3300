"""Who the audit log says acted, and its record of exports."""

import csv
import io

import pytest

from app.services.people.credentials import export_audit
from tests.support.clients import ADMIN_TOKEN, CONFIG, bearer, ok
from tests.support.console import words
from tests.support.idp import person

TOKENS = "/admin/tokens"


async def as_admin(sso, login, subject="subject-1"):
    who = person(login, groups="Admin", email=f"{subject}@example.com")
    visitor = await sso.signed_in(who, name_id=subject)
    return sso.client(headers=bearer(visitor.token)), (await visitor.session())["user"]["id"]


async def make_token(http, name="x"):
    return ok(await http.post(TOKENS, json={"name": name, "scope": "admin"}))


@pytest.mark.parametrize(
    ("login", "is_quoted"),
    [
        ("admin token", True),
        ("Admin\u00a0 To\u200bken", True),
        ("Stagedoor", True),
        ('token "x" (#1)', True),
        ("set-up link 0123456789abcdef", True),
        ("deleted user 7", True),
        ('user "admin token" (#7)', True),
        ("ada", False),
        ("Token Smith", False),
        ("stagedoor@example.com", False),
    ],
)
async def test_a_login_cannot_pass_for_another_kind_of_actor(sso, login, is_quoted):
    http, user_id = await as_admin(sso, login)
    name = f'user "{login}" (#{user_id})' if is_quoted else login
    made = await make_token(http)
    link = ok(await http.post("/admin/connections/default/setup-links"))
    ok(await http.patch(CONFIG, json={"options": "# Edited"}))
    revision = (await sso.items("sso-config/revisions"))[0]
    assert made["created_by"] == link["created_by"] == revision["created_by"] == name

    event = await sso.last_event()
    assert (event["actor"], event["actor_user_id"]) == (name, user_id)
    exported = await sso.admin.get("/admin/events/export")
    row = next(csv.DictReader(io.StringIO(exported.content.decode("utf-8-sig"))))
    assert (row["actor"], row["actor_user_id"]) == (name, str(user_id))
    for path in ("", f"/{event['reference']}"):
        shown = words(await http.get(f"/console/events{path}"))
        assert " ".join(f"{name} user {user_id}".split()) in shown


@pytest.mark.parametrize("login", ["admin token", 'token "x" (#1)'])
async def test_deleting_a_user_erases_their_acts_and_not_those_of_a_token_so_named(sso, login):
    program = sso.client(headers=bearer((await make_token(sso.admin))["token"]))
    http, user_id = await as_admin(sso, login)
    await make_token(program)
    await make_token(http)
    assert (await sso.admin.delete(f"/admin/users/{user_id}")).status_code == 204
    expected = [f"deleted user {user_id}", 'token "x" (#1)', "admin token"]
    assert [each["created_by"] for each in await sso.items("tokens")] == expected
    assert [each["actor"] for each in await sso.items("events", kind="token_created")] == expected


@pytest.mark.parametrize("deleted", [0, 1])
async def test_erasure_follows_the_user_when_a_login_has_changed_hands(sso, deleted):
    first, first_id = await as_admin(sso, "sam")
    await make_token(first)
    ok(await sso.edit_user("sam", login_id="samuel"))
    second, second_id = await as_admin(sso, "sam", "subject-2")
    await make_token(second)
    user_id, expected = (first_id, second_id)[deleted], ["sam", "sam"]
    assert (await sso.admin.delete(f"/admin/users/{user_id}")).status_code == 204
    expected[1 - deleted] = f"deleted user {user_id}"
    assert [each["created_by"] for each in await sso.items("tokens")] == expected
    assert [each["actor"] for each in await sso.items("events", kind="token_created")] == expected


@pytest.mark.parametrize("what", ["users", "events"])
async def test_exports_are_recorded_within_a_limit_for_each_actor(service, what, monkeypatch):
    monkeypatch.setattr(export_audit, "PER_ACTOR", 3)
    console, path = service.visitor(), f"/admin/{what}/export"
    await console.submit("/console", token=ADMIN_TOKEN)
    program = service.client(headers=bearer((await make_token(service.admin))["token"]))
    assert (await service.anyone.get(path)).status_code == 401
    assert (await console.http.get(f"/console/{what}/export")).is_success
    await service.admin.get(path, params={"connection": "default", "login_id": "someone"})
    for http in (service.admin, service.admin, program):
        assert (await http.get(path)).is_success
    events = (await service.items("events", kind=f"{what}_exported"))[::-1]
    assert [each["actor"] for each in events] == ["admin token"] * 3 + ['token "x" (#1)']
    assert [each["summary"].partition(" are recorded")[0] for each in events] == [
        f"Exported all {what}",
        f"Exported {what} by login_id, connection=default",
        f"Exported all {what}. No more from this actor",
        f"Exported all {what}",
    ]
