"""Tokens and set-up links that were stored with only their maker's name get the maker's ID."""

import pytest
from sqlalchemy import select

from app.models import SetupLink
from tests.support.clients import bearer, ok
from tests.support.idp import person
from tests.support.processes import Checkout


@pytest.fixture
def migrated_url(database_url):
    """Here the release makes the database, so `start` must not."""
    return database_url


@pytest.mark.parametrize("release", ["0cbd450"], indirect=True)
async def test_makers_are_found_as_they_were_named_then(release, stage, database_url, start):
    old = await stage.serve(program=[Checkout(release)], SSO_DATABASE_URL=database_url)
    await old.activate()

    async def make(token, name):
        given = {"name": name, "scope": "admin"}
        return ok(await old.anyone.post("/admin/tokens", json=given, headers=bearer(token)))

    ids = {}
    for login in ("kept", "renamed", "deleted", "admin token"):
        who = person(login, groups="Admin", email=f"{login[0]}@example.com")
        visitor = await old.signed_in(who, name_id=login)
        ids[login], made = (await old.user(login))["id"], await make(visitor.token, login)
        if login == "kept":
            await make(made["token"], "child")
            ok(await visitor.http.post("/admin/connections/default/setup-links"))
    ok(await old.edit_user("renamed", login_id="another"))
    await old.add_user("renamed")
    await old.admin.delete(f"/admin/users/{ids['deleted']}")
    old.process.kill()

    service = await start(base_url=old.url, site_url=None)
    tokens = await service.items("tokens")
    makers = {each["name"]: each["created_by_user_id"] for each in tokens}
    assert makers == ids | {"child": ids["kept"], "admin token": None}
    assert [each["name"] for each in tokens if each["is_orphaned"]] == ["deleted"]
    async with service.runtime.database.read() as db:
        assert await db.scalar(select(SetupLink.created_by_user_id)) == ids["kept"]
