"""`stagedoor users`."""

import csv
import json

from tests.support.clients import ADMIN_TOKEN, ok
from tests.support.commands import run_here
from tests.support.imports import send
from tests.support.processes import run


async def test_people_are_moved_in_merged_and_moved_out(stage, tmp_path):
    service = await stage.serve()

    def users(*arguments, given=None):
        where = ("--url", service.url, "--token", ADMIN_TOKEN)
        return run("users", *arguments, *where, cwd=tmp_path, given=given)

    refused = users("import", "-", given="login,email\na,wrong\nb,\n")
    assert (refused.returncode, "-:3: email: no user" in refused.stderr) == (1, True)
    rows = "login,lastname,email\nbo,角,a@example.com\n1,,b@example.com\n00417,,c@example.com\n"
    (tmp_path / "people.csv").write_bytes(rows.encode("cp932"))
    command = ("import", "people.csv", "--encoding", "cp932")
    assert "line 2: create bo: login_id bo, lastname 角" in users(*command, "--dry-run").stdout
    assert users(*command).stdout == "3 created, 0 updated, 0 unchanged.\n"

    assert "say login:1 or id:1" in users("merge", "1", "00417").stderr
    assert "User 1 now has the login 00417" in users("merge", "id:1", "00417").stdout
    listed = json.loads(users("list", "--json").stdout)
    assert [(user["id"], user["login_id"]) for user in listed] == [(1, "00417"), (2, "1")]
    assert users("export", "out.csv", "--search", "角").returncode == 0
    assert users("import", "out.csv").stdout == "0 created, 0 updated, 1 unchanged.\n"

    acme = {"slug": "acme", "name": "Acme", "domains": ["acme.example"]}
    ok(await service.admin.post("/admin/connections", json=acme))
    users("import", "-", given="login,email,connection\nvi@acme.example,vi@acme.example,acme\n")
    for slug, logins in {"acme": ["vi@acme.example"], "default": ["00417", "1"]}.items():
        listed = json.loads(users("list", "--json", "--connection", slug).stdout)
        exported = csv.DictReader(users("export", "--connection", slug).stdout.splitlines())
        assert [user["login_id"] for user in listed] == logins
        assert [row["login_id"] for row in exported] == logins

    many = [f"user{number}" for number in range(1001)]  # More than a page.
    ok(await send(service, "login,email\n" + "".join(f"{n},{n}@example.com\n" for n in many)))
    listed = run_here("users", "list", "--json", "--search", "user", **service.variables)
    assert [user["login_id"] for user in json.loads(listed.stdout)] == many


async def test_the_policy_and_the_history_from_a_shell(stage):
    service = await stage.serve()
    await service.add_user("ada")
    changed = service.command("policy", "idle_seconds=900", "second_factor=admins")
    assert {"idle_seconds=900", "second_factor=admins"} < set(changed.stdout.split())
    assert "renew.js" in changed.stderr
    assert "idle_seconds=null" in service.command("policy", "idle_seconds=null").stdout
    assert "idle_seconds" in service.command("policy", "idle_seconds=5").stderr
    assert ",ada,default,Artist," in service.command("access").stdout
    assert "ada" not in service.command("access", "--until", "2020-03-31").stdout
