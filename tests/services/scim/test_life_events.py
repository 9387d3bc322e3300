"""A login is not a person: leavers, rehires, renames and merges, as a directory tells of them."""

import pytest

from tests.support.clients import ok, refusal
from tests.support.connections import Vendor
from tests.support.idp import person
from tests.support.scim import Groups, directory_of, members, op
from tests.support.smtp import recipient, text_of, token_in

PASSWORD = "correct horse"
OBJECT_ID = "0a1b2c3d" * 4


async def shown(service, key):
    return ok(await service.admin.get(f"/admin/users/{key}"))


async def holds(service, key):
    user = await shown(service, key)
    return user["permission_group"], user["has_password"], user["access"]["reason"]


@pytest.fixture
async def users(service):
    return await directory_of(service)


@pytest.fixture
async def ada(service, users):
    """An admin with a password, whom the directory knows as E1."""
    key = await users.create("ada", externalId="E1", emails=[{"value": "ada@example.com"}])
    ok(await service.edit_user("ada", permission_group="Admin", password=PASSWORD))
    return key


async def test_a_new_hire_with_a_leavers_login_is_a_new_user(service, users, ada):
    await users.delete(ada)
    assert await holds(service, ada) == ("Artist", False, "revoked")
    hire = await users.create("Ada", externalId="E2", emails=[{"value": "ada@example.com"}])
    assert (hire != ada, await holds(service, hire)) == (True, ("Artist", False, None))
    assert (await service.password_sign_in("ada", PASSWORD)).status_code == 401
    assert (await shown(service, ada))["login_id"] == f"retired-{ada}-ada"
    assert "user_created" in {e["kind"] for e in await service.items("events", user_id=ada)}
    assert await service.items("duplicates") == []

    # The first holder comes back after the second has left too.
    assert (await users.post("ada", externalId="E1")).status_code == 409
    await users.delete(hire)
    assert await users.create("ada", externalId="E1") == ada
    assert (await shown(service, hire))["login_id"] == f"retired-{hire}-Ada"


@pytest.mark.parametrize("identifier", [{"externalId": "E1"}, {}])
async def test_a_rehire_has_their_id_but_not_their_rights(service, users, ada, identifier):
    await users.delete(ada)
    assert await users.create("ada", **identifier) == ada
    assert await holds(service, ada) == ("Artist", False, None)


async def test_a_leavers_assertion_does_not_open_the_next_holders_account(service, users, ada):
    await service.activate()
    leaver = service.visitor()
    request = await leaver.begin()
    service.clock.advance(seconds=5)
    await users.delete(ada)
    hire = await users.create("ada", externalId="E2")
    assert refusal(await leaver.answer(request)) == (403, "access_denied")
    assert (await (await service.signed_in()).session())["user"]["id"] == int(hire)


async def test_a_retired_login_that_is_taken_or_too_long_holds_no_one_up(service, users):
    login = "a" * 255
    key = await users.create(login, externalId="E1")
    await service.add_user(f"retired-{key}-{login}"[:255], email="a@example.com")
    await users.delete(key)
    assert await users.create(login, externalId="E2") != key
    assert (await shown(service, key))["login_id"] == f"retired-{key}--{login}"[:255]


@pytest.mark.parametrize("how", ["put", "patch", "in steps", "left out first", "active first"])
async def test_reactivation_under_another_external_id_inherits_nothing(service, users, ada, how):
    await service.add_user("boss", permission_group="Admin")
    ok(await users.set(ada, active=False))
    if how == "left out first":
        ok(await users.put(ada, "ada", active=False))
    if how == "active first":
        ok(await users.set(ada, active=True))
    if how == "in steps":
        ok(await users.set(ada, externalId="E2"))
    changes = {"externalId": "E2", "active": True}
    ok(await (users.put(ada, "ada", **changes) if how == "put" else users.set(ada, **changes)))
    assert await holds(service, ada) == ("Artist", False, None)
    (mail,) = await service.new_mail()
    assert (recipient(mail), f"/console/users/{ada}" in text_of(mail)) == ("boss@example.com", True)
    (warned,) = await service.items("events", warnings=True)
    assert "another externalId" in warned["summary"]


async def test_a_return_from_leave_or_a_new_external_id_at_work_costs_nothing(service, users, ada):
    for changes in ({"active": False}, {"active": True}, {"externalId": "E2"}):
        service.clock.advance(days=1)
        ok(await users.set(ada, **changes))
    assert (await holds(service, ada), await service.new_mail()) == (("Admin", True, None), [])


async def test_a_rename_onto_a_deleted_users_name_retires_it(service, users, ada):
    bo = await users.create("bo")
    assert (await users.set(bo, userName="ada")).status_code == 409
    await users.delete(ada)
    assert ok(await users.set(bo, userName="ada"))["id"] == bo
    assert await holds(service, bo) == ("Artist", False, None)
    assert (await shown(service, ada))["login_id"] == f"retired-{ada}-ada"


async def test_the_directory_reaches_the_survivor_of_a_merge_by_any_id(sso):
    users, groups = await directory_of(sso), await Groups.of(sso)
    oldest, old = [(await sso.add_user(login))["id"] for login in ("oldest", "old")]
    key = await users.create("ada", externalId="E1", emails=[{"value": "ada@example.com"}])
    admins = await groups.create("Admin", key)
    for survivor, duplicate in ((old, int(key)), (oldest, old)):
        body = {"duplicate_id": duplicate}
        merged = ok(await sso.admin.post(f"/admin/users/{survivor}/merge", json=body))
        assert merged["permission_group"] == "Admin"
        assert merged["warnings"][0].startswith("The directory gives the duplicate Admin")
    assert ok(await users.send("GET", f"/{key}"))["externalId"] == "E1"
    for text in ('externalId eq "E1"', f'id eq "{key}"', 'emails eq "ada@example.com"'):
        assert await users.find(text) == ["ada"]
    assert members(ok(await groups.put(admins, "Admin", key))) == [str(oldest)]
    assert (await groups.find(filter=f'members eq "{key}"'))["totalResults"] == 1

    visitor = await sso.signed_in()
    for leave in (
        op("remove", f'members[value eq "{key}"]'),
        op("remove", "members", [{"value": key}]),
    ):
        ok(await groups.join(admins, key))
        ok(await groups.patch(admins, leave))
        assert (await visitor.session())["user"]["permission_group"] == "Artist"
    ok(await users.set(key, active=False))
    assert (await visitor.session(), await holds(sso, oldest)) == (
        None,
        ("Artist", False, "revoked"),
    )

    await Vendor(sso).create()
    assert (await (await directory_of(sso, "acme")).send("GET", f"/{key}")).status_code == 404


async def test_a_merge_of_two_provisioned_users_warns_and_either_id_removes_them(sso):
    users = await directory_of(sso)
    one, other = await users.create("one"), await users.create("other")
    merged = await sso.admin.post(f"/admin/users/{one}/merge", json={"duplicate_id": int(other)})
    assert "two accounts" in ok(merged)["warnings"][0]
    for key in (one, other):
        ok(await users.set(key, active=True))
        ok(await users.set(key, active=False))
        assert (await shown(sso, one))["status"] == "revoked"


@pytest.mark.parametrize("options", ["", "link_by_email: true", "autoprovision: false"])
async def test_a_sign_in_ahead_of_a_rename_makes_no_twin(service, users, options):
    await service.activate(options)
    emails = [{"value": "ada@example.com"}, {"value": "alias@example.com"}]
    key = await users.create("ada.old", emails=emails)
    for email in emails:
        refused = await service.visitor().sign_in(person("ada.new", email=email["value"]))
        assert refusal(refused) == (403, "user_not_provisioned")
        assert "try again later" in refused.json()["detail"]
    assert "next SCIM cycle" in (await service.failed_check(refused))["advice"]
    assert '"ada.old", whom SCIM provisioned' in (await service.event_of(refused))["warnings"][-1]
    assert [each["login_id"] for each in await service.items("users")] == ["ada.old"]

    ok(await users.set(key, userName="ada.new"))
    visitor = await service.signed_in(person("ada.new", email="ada@example.com"))
    assert (await visitor.session())["user"]["id"] == int(key)


async def test_a_deleted_leavers_address_can_go_to_someone_else(service, users, ada):
    await service.activate("link_by_email: true")
    await users.delete(ada)
    visitor = await service.signed_in(person("adam", email="ada@example.com"))
    assert (await visitor.session())["user"]["id"] != int(ada)


@pytest.mark.parametrize("prefix", ["", OBJECT_ID])
@pytest.mark.parametrize("method", ["put", "patch"])
async def test_a_deactivation_that_names_a_twins_login_ends_both(sso, users, method, prefix):
    key, colleague = await users.create("ada.old"), await users.create("bo")
    old, twin, bo = [await sso.signed_in(person(n)) for n in ("ada.old", "ada.new", "bo")]
    assert "merge" in (await users.set(key, userName="ada.new")).json()["detail"]
    for login in (prefix + "ada.new", "bo"):
        if method == "put":
            await users.put(key, login, active=False)
        else:
            await users.set(key, userName=login, active=False)
    assert (await old.session(), await twin.session()) == (None, None)
    assert refusal(await twin.sign_in(person("ada.new"))) == (403, "access_denied")
    assert (await bo.session())["user"]["id"] == int(colleague)


@pytest.mark.parametrize("how", ["deactivate", "delete"])
async def test_a_twin_whose_login_a_rename_asked_for_goes_with_the_leaver(sso, users, how):
    key = await users.create("ada.old")
    twin = await sso.signed_in(person("ada.new"))
    assert (await users.set(key, userName="ada.new")).status_code == 409
    assert await twin.session()
    await (users.delete(key) if how == "delete" else users.set(key, active=False))
    assert await twin.session() is None


async def test_a_resent_deactivation_spares_the_logins_next_holder(sso, users):
    key = await users.create("ada", active=False)
    ok(await sso.edit_user("ada", login_id="ada-old"))
    newcomer = await sso.signed_in()
    await users.put(key, "ada", active=False)
    assert await newcomer.session()


@pytest.mark.parametrize("how", ["leaves a group", "is reassigned"])
async def test_a_loss_brings_back_no_group_that_an_admin_overruled(sso, users, how):
    key, groups = await users.create("ada", externalId="E1"), await Groups.of(sso)
    await groups.create("Admin", key)
    managers = await groups.create("Manager", key)
    ok(await sso.edit_user("ada", permission_group="Manager"))
    if how == "leaves a group":
        ok(await groups.leave(managers, key))
    else:
        ok(await users.set(key, active=False))
        ok(await users.set(key, active=True, externalId="E2"))
    assert await groups.rank() == "Manager"


async def test_an_email_that_was_held_back_is_taken_once_sso_is_on(service, users, ada):
    emails = [{"value": "new@example.com"}]
    assert ok(await users.set(ada, emails=emails))["emails"][0]["value"] == "ada@example.com"
    await service.activate()
    ok(await users.set(ada, emails=emails))
    assert (await service.user())["email"] == "new@example.com"


async def test_under_passwords_admins_hear_of_a_leaver_restored_with_another_email(
    service, users, ada
):
    await service.add_user("boss", permission_group="Admin")
    await users.delete(ada)
    assert await users.create("ada", emails=[{"value": "other@example.com"}]) == ada
    (mail,) = await service.new_mail()
    assert f"/console/users/{ada}" in text_of(mail)


async def test_someone_in_entras_recycle_bin_stays_one_user(sso, users):
    login = "ada@example.com"
    key = await users.create(login, externalId="E1")
    ok(await sso.edit_user(login, permission_group="Manager"))
    ok(await users.set(key, userName=OBJECT_ID + login))
    binned = ok(await users.set(key, active=False))
    assert binned["userName"] == OBJECT_ID + login
    assert await users.find(f'userName eq "{OBJECT_ID}{login}"') == [OBJECT_ID + login]
    assert await users.find(f'userName eq "{login}"') == []
    assert refusal(await sso.visitor().sign_in(person(login))) == (403, "access_denied")
    (only,) = await sso.items("users")
    assert (only["login_id"], only["email"]) == (login, login)

    assert ok(await users.set(key, userName=login, active=True))["userName"] == login
    user = (await (await sso.signed_in(person(login))).session())["user"]
    assert (user["id"], user["permission_group"]) == (int(key), "Manager")


async def test_a_login_in_entras_recycle_bin_can_go_to_a_new_hire(ada, sso, users):
    ok(await users.set(ada, userName=OBJECT_ID + "ada", active=False))
    hire = await users.create("ada", externalId="E2")
    assert (hire != ada, await holds(sso, hire)) == (True, ("Artist", False, None))
    assert ok(await users.set(ada, title="Gone"))["userName"] == OBJECT_ID + "ada"
    assert ok(await users.put(ada, OBJECT_ID + "ada", active=False))["id"] == ada
    assert (await shown(sso, ada))["login_id"] == f"retired-{ada}-ada"
    assert ok(await users.set(ada, userName="ada.back", active=True))["active"]


async def test_a_known_email_is_kept_if_none_is_sent(sso, users):
    key = await users.create("a@corp.example", emails=[{"value": "ada@example.com"}])
    derived = await users.create("bo@corp.example")
    ok(await users.put(key, "a@corp.example"))
    ok(await users.set(key, userName="b@corp.example"))
    ok(await users.set(derived, userName="bob@corp.example"))
    emails = [each["email"] for each in await sso.items("users")]
    assert emails == ["ada@example.com", "bob@corp.example"]


@pytest.mark.parametrize("how", ["scim", "erased", "moved"])
@pytest.mark.parametrize("method", ["put", "patch"])
async def test_a_former_member_holds_up_no_demotion(sso, users, how, method):
    await Vendor(sso).create()
    groups = await Groups.of(sso)
    a, b, gone = [await users.create(each) for each in ("ada", "bo", "vi@acme.example")]
    admins = await groups.create("Admin", a, gone)
    if how == "scim":
        await users.delete(gone)
    elif how == "erased":
        await sso.admin.delete(f"/admin/users/{gone}")
    else:
        ok(await sso.edit_user("vi@acme.example", connection="acme"))
    if method == "put":
        answer = await groups.put(admins, "Admin", b, gone)
    else:
        added = op("add", "members", [{"value": b}, {"value": gone}])
        answer = await groups.patch(admins, added, op("remove", f'members[value eq "{a}"]'))
    assert members(ok(answer)) == [b]
    assert [each["login_id"] for each in await sso.items("users", permission_group="Admin")] == [
        "bo"
    ]
    (warned,) = await sso.items("events", warnings=True)
    assert f"the IDs {gone} were deleted or moved" in warned["warnings"][0]


@pytest.mark.parametrize("available", [True, False])
async def test_under_passwords_a_scim_token_cannot_become_an_admin(start, available):
    service = await start()
    await service.add_user("boss", permission_group="Admin")
    await service.add_user("bo", password=PASSWORD)
    if not available:
        await service.activate("skip_activation_email: true")
        service = await start(available=False)
    users, groups = await directory_of(service), await Groups.of(service)
    theirs = [{"value": "thief@example.com"}]
    for login in ("boss", "bo"):
        key = (await service.user(login))["id"]
        assert ok(await users.set(key, emails=theirs, title="Lead"))["title"] == "Lead"
        assert (await service.user(login))["email"] == f"{login}@example.com"
    assert len(await service.items("events", warnings=True)) == 2

    own = await users.create("thief", emails=theirs)
    await groups.create("Admin", own)
    ok(await service.anyone.post("/auth/password-reset", json={"email": "thief@example.com"}))
    (mail,) = await service.new_mail()
    reset = {"token": token_in(mail), "password": PASSWORD}
    await service.anyone.post("/auth/password-reset/confirm", json=reset)
    user = ok(await service.password_sign_in("thief", PASSWORD))["session"]["user"]
    assert user["permission_group"] == "Artist"
    assert "only once SSO is on" in (await shown(service, own))["group_explanation"]


async def test_before_anything_is_live_the_directory_goes_by_the_draft(service, users):
    groups = await Groups.of(service)
    boss = (await service.add_user("boss", permission_group="Admin"))["id"]
    key = await users.create("ada", name={"givenName": "Ada"})
    await groups.create("Leads", key, str(boss))
    await groups.create("IT", key)
    options = "ignore_updates: [firstname]\ngroup_mapping: {Leads: Manager, IT: Admin}"
    saved = await service.configure(options)
    assert saved["warnings"] == ["This promotes 1 person from Artist to Manager: ada."]
    ok(await users.set(key, name={"givenName": "Other"}))
    assert (await service.user())["firstname"] == "Ada"

    preview = ok(await service.admin.get("/admin/sso-config/switch-preview"))
    assert [(c["logins"], c["to_group"]) for c in preview["access_changes"]] == [
        (["ada"], "Admin"),
        (["boss"], "Manager"),
    ]
    assert (await service.activate(options))["access_changes"] == preview["access_changes"]
    await service.deactivate()
    await service.configure()
    assert (await groups.rank("ada"), await groups.rank("boss")) == ("Admin", "Manager")


async def test_a_vendor_cannot_bring_someone_back_from_a_removed_domain(sso):
    vendor = await Vendor(sso).create(domains=["acme.example", "old.example"])
    await vendor.activate("link_by_email: true")
    users = await directory_of(sso, "acme")
    key = await users.create("vi@old.example")
    await sso.add_user("wu@old.example", email="wu@acme.example", connection="acme")
    ok(await sso.admin.patch("/admin/connections/acme", json={"domains": ["acme.example"]}))
    for refused in (
        await users.set(key, userName="vi@acme.example"),
        await users.put(key, "vi@acme.example"),
    ):
        assert (refused.status_code, "domain was removed" in refused.text) == (400, True)
    await vendor.signed_in(vendor.person("wu"))
    out = {each["login_id"]: each["access"] for each in await sso.items("users", allowed=False)}
    expected = {"allowed": False, "reason": "domain_removed"}
    assert out == {"vi@old.example": expected, "wu@old.example": expected}
    ok(await users.set(key, active=False))
    await users.delete(key)
    assert (await users.post("vi@old.example")).status_code == 400
