"""`stagedoor inspect`, against a running service."""

import json

from tests.support.clients import ok
from tests.support.idp import encoded, person
from tests.support.verifier import REQUEST


async def test_the_service_gives_what_is_live_with_its_options_and_groups(stage):
    service = await stage.serve()
    groups = {"groups": [{"name": "Leads", "admin": True}, {"name": "Crew"}], "default": "Crew"}
    ok(await service.admin.put("/admin/permission-groups", json=groups))
    await service.activate("attribute_mapping: {email: mail}")
    await service.configure(issuer="another")
    sent = person(email=None, mail="ada@example.com", groups="leads")
    saved = f"SAMLResponse: {encoded(service.idp.response(REQUEST, sent, seconds=3600))}"

    def inspect(*flags):
        return service.command("inspect", "-", "--json", *flags, given=saved)

    live = inspect()
    assert (live.returncode, "live configuration (revision 1)" in live.stderr) == (0, True)
    (warning,) = json.loads(live.stdout)["warnings"]
    assert warning.startswith('The group "leads" differs from "Leads"')
    draft = inspect("--draft")
    failed = [check["name"] for check in json.loads(draft.stdout)["checks"] if not check["passed"]]
    assert (draft.returncode, failed) == (1, ["issuer"])
