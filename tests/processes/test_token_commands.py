"""`status` and `tokens`."""

import json

from tests.support.idp import person


async def test_a_token_made_in_a_shell_reads_the_status_until_it_is_revoked(stage):
    service = await stage.serve()
    await service.activate("group_mapping: {a: Gone}")
    command = service.command

    token = command("tokens", "create", "監視", "--scope", "read", "--days", 7).stdout.strip()
    status = command("status", "--token", token)
    for words in ("single sign-on", "IdP certificate", "0 queued, 0 failed"):
        assert words in status.stdout, status.stderr
    assert 'Warning: group_mapping names "Gone"' in status.stderr
    assert json.loads(command("status", "--json").stdout)["authentication_method"] == "saml"

    number, scope, expires, used, name = command("tokens", "list").stdout.splitlines()[1].split()
    assert (scope, name, used < expires != "never") == ("read", "監視", True)
    assert command("tokens", "revoke", number).returncode == 0
    assert await service.items("tokens") == []
    again = command("tokens", "revoke", number)
    assert (again.returncode, "no such token" in again.stderr) == (1, True)


async def test_the_commands_show_a_directory_and_a_token_whose_maker_has_left(stage):
    service = await stage.serve()
    await service.activate()
    admin, command = await service.signed_in(person(groups="Admin")), service.command
    command("tokens", "create", "Entra", "--scope", "scim", "--days", 5, "--token", admin.token)
    assert command("tokens", "list").stderr == ""
    await service.edit_user("ada", status="disabled")
    assert "Token 1 is orphaned" in command("tokens", "list").stderr
    status = command("status")
    assert "Directory (default) ok, no call yet" in " ".join(status.stdout.split())
    assert 'Warning: The token "Entra" (#1) expires on' in status.stderr
