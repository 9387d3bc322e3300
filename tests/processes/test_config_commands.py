"""`stagedoor config`, against a running service."""

import os
import pty
import subprocess
from dataclasses import replace

from tests.support.clients import ADMIN_TOKEN, CONFIG, ok
from tests.support.commands import assert_one_line, run_here
from tests.support.connections import Vendor
from tests.support.keys import credential
from tests.support.processes import PATIENCE, STAGEDOOR, environment
from tests.support.setup_links import hold
from tests.support.xml_security import NS


async def test_the_configuration_as_a_file(stage):
    service, file = await stage.serve(), stage.folder / "sso.yaml"
    draft = await service.configure("  # Kept\n  autoprovision: false\n\n")

    def config(*arguments, token=ADMIN_TOKEN):
        return run_here("config", *arguments, SSO_BASE_URL=service.url, SSO_ADMIN_TOKEN=token)

    file.write_text(config("show").stdout)
    assert config("apply", file).stdout == "Nothing differs.\n"

    key = credential("sp").key_pem()
    block = "".join(f"      {line}\n" for line in key.splitlines())
    file.write_text(
        f"issuer: new\noptions:\n  # Mine\n  service_provider:\n    private_key: |\n{block}"
    )
    difference = config("apply", file, "--dry-run").stdout
    assert ('+issuer: "new"' in difference, key.splitlines()[1] in difference) == (True, False)
    assert ok(await service.admin.get(CONFIG)) == draft
    assert config("apply", file).returncode == 0
    assert ok(await service.admin.get(CONFIG))["options"].startswith("# Mine\nservice_provider:")
    assert config("apply", file).stdout == "Nothing differs.\n"

    file.write_text("issuer: new\noptions:\n  autoprovision: true\n  sekurity: {}\n")
    assert_one_line(config("apply", file), 'line 4: unknown key "sekurity"')
    assert_one_line(config("activate"), "test_required")
    assert_one_line(config("show", token="wrong"), "unauthenticated")
    assert_one_line(config("test", "--timeout", "1"), "no sign-in came back")
    assert [line.split()[0] for line in config("revisions").stdout.splitlines()] == ["2", "1"]
    for arguments, method in [
        (["restore", "1"], "password"),
        (["activate", "--force"], "saml"),
        (["deactivate"], "password"),
    ]:
        assert config(*arguments).returncode == 0
        assert ok(await service.anyone.get("/auth/method"))["method"] == method
    service.process.kill()
    assert_one_line(config("show"), "cannot reach")


async def test_a_flag_picks_one_idp_from_a_file_or_a_url(stage, web_server):
    service, file = await stage.serve(), stage.folder / "all.xml"
    entities = "".join(replace(service.idp, issuer=n).metadata() for n in ("urn:one", "urn:two"))
    file.write_text(f'<EntitiesDescriptor xmlns="{NS["md"]}">{entities}</EntitiesDescriptor>')
    web_server.pages["/all"] = file.read_text()
    for source, name in [(file, "urn:two"), (f"{web_server.url}/all", "urn:one")]:
        result = service.command("config", "import", source, "--entity-id", name)
        assert result.returncode == 0, result.stderr
        assert ok(await service.admin.get(CONFIG))["issuer"] == name


def at_a_terminal(*arguments, typed, **variables):
    ours, theirs = pty.openpty()
    try:
        os.write(ours, typed)
        return subprocess.run(
            [STAGEDOOR, *arguments],
            stdin=theirs,
            stdout=theirs,
            stderr=theirs,
            env=environment(**variables),
            timeout=PATIENCE,
            check=False,
        ).returncode
    finally:
        os.close(ours)
        os.close(theirs)


async def test_a_switch_says_what_will_happen_and_asks_only_at_a_terminal(stage):
    async def method():
        return ok(await service.anyone.get("/auth/method"))["method"]

    service = await stage.serve()
    await service.add_user("bo")
    await service.configure()
    activate, variables = ("config", "activate", "--force"), service.variables
    assert at_a_terminal(*activate, typed=b"n\n", **variables) == 1
    assert await method() == "password"
    assert at_a_terminal(*activate, typed=b"y\n", **variables) == 0
    assert await method() == "saml"

    flags = ("--disable-dormant", "--no-mail")
    done = service.command("config", "deactivate", *flags, given="")
    assert "1 person (admins: 0) did not come through the IdP" in done.stdout
    assert (await method(), (await service.user("bo"))["status"]) == ("password", "disabled")
    assert "with no mail" in (await service.last_event())["summary"]
    done = service.command(*activate, given="")
    assert "No admin is known to remain" in done.stderr
    assert await method() == "saml"

    vendor = await Vendor(service).create()
    ok(await service.admin.put(vendor.config, json=vendor.idp.settings))
    for command, said in [
        (activate, "for people at acme.example, in the groups Vendor"),
        (("config", "deactivate"), "The connection acme is off"),
    ]:
        done = service.command(*command, "--connection", "acme", given="")
        assert said in done.stdout, done.stderr
        assert (await service.last_event())["connection"] == "acme"
    assert await method() == "saml"


async def test_activating_shows_what_differs_and_needs_a_holders_edits_confirmed(stage):
    service = await stage.serve()
    await service.activate()
    holder = await hold(service)
    await holder.upload(service.idp.metadata(credential("next")))
    await holder.test()
    for flags in (["--force"], ["--force", "--yes"]):
        refused = service.command("config", "activate", *flags, given="")
        assert refused.returncode == 1
    draft = ok(await service.admin.get(CONFIG))
    assert f"confirm it with --revision {draft['revision']}" in refused.stderr
    assert f'-> ["{draft["certificates"][0]["sha256"]}"]' in refused.stdout
    for revision, code in ((draft["revision"] - 1, 1), (draft["revision"], 0)):
        done = service.command("config", "activate", "--force", "--revision", revision, given="")
        assert done.returncode == code, done.stderr
    assert ok(await service.admin.get(CONFIG))["active_revision"] == draft["revision"]
