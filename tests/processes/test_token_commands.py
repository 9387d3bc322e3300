"""`status` and `tokens`."""

import json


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
