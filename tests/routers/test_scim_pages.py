"""What the console says of SCIM."""

from tests.support.clients import HTML, bearer, ok, page
from tests.support.console import copyable


async def test_a_scim_token_comes_with_its_url(service, admin):
    for scope, urls in [("read", []), ("scim", [f"{service.idp.base_url}/scim/v2"])]:
        made = await admin.submit("/console/tokens", "/tokens", name=scope, scope=scope)
        assert copyable(made)[1:] == urls


async def test_a_users_page_says_when_the_directory_removed_them(service, admin):
    user = await service.add_user("ada")
    here, words = f"/console/users/{user['id']}", "The directory removed this person"
    token = ok(await service.admin.post("/admin/tokens", json={"name": "IdP", "scope": "scim"}))
    await service.anyone.delete(f"/scim/v2/Users/{user['id']}", headers=bearer(token["token"]))
    await service.activate()
    shown = await admin.http.get(here, headers=HTML)
    assert words in shown.text
    assert page(shown).xpath("//button[@value='active']/text()") == ["Enable"]
    await admin.submit(here, here, status="active")
    assert words not in (await admin.http.get(here, headers=HTML)).text
