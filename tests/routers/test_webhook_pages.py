"""The console's Webhooks pages."""

from tests.support.clients import HTML, ok, page
from tests.support.console import copyable

LIST = "/console/webhooks"


async def save(admin, path, url, **ticks):
    (form,) = page(await admin.http.get(path, headers=HTML)).xpath("//form[.//*[@name='url']]")
    data = dict(form.form_values()) | {"url": url} | ticks
    return await admin.http.post(form.action, data=data, headers=HTML)


async def test_an_endpoint_from_adding_to_deleting(service, admin):
    url, types = "http://localhost:1/hooks", {"user.created": "true"}
    refused = await save(admin, LIST, "not a URL", **types)
    kept = page(refused).forms[-1].fields
    assert (refused.status_code, kept["url"], kept["user.created"]) == (422, "not a URL", "true")

    (secret,) = copyable(await save(admin, LIST, url, **types))
    (webhook,) = await service.items("webhooks")
    assert (webhook["url"], webhook["events"]) == (url, ["user.created"])
    here, api = f"{LIST}/{webhook['id']}", f"/admin/webhooks/{webhook['id']}"
    (rotated,) = copyable(await admin.submit(here, "/rotate-secret"))
    assert secret.startswith("whsec_")
    assert rotated != secret
    assert "whsec_" not in (await admin.http.get(here, headers=HTML)).text

    await service.add_user("ada", firstname="<marquee>")
    await admin.submit(here, "/test")
    shown = page(await admin.http.get(here, headers=HTML))
    assert [each.text_content().split() for each in shown.xpath("//tbody//summary")] == [
        ["webhook.test"],
        ["user.created", "ada"],
    ]
    assert shown.xpath("//marquee") == []
    assert (await admin.submit(here, "/retry")).status_code == 303
    assert (await service.last_event())["kind"] == "webhook_retried"

    assert (await save(admin, here, "not a URL")).status_code == 422
    await save(admin, here, f"{url}/2", **{"session.ended": "true"})
    for action, enabled in [("/disable", False), ("/enable", True)]:
        await admin.submit(here, action)
        now = ok(await service.admin.get(api))
        assert (now["url"], now["enabled"]) == (f"{url}/2", enabled)
        assert now["events"] == ["user.created", "session.ended"]
    await admin.submit(here, "/delete")
    assert await service.items("webhooks") == []
