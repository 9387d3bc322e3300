"""Ticking a page of users, by keyboard."""

from playwright.async_api import expect

from tests.support.console import give_admin_token


async def test_all_but_one_are_ticked_and_disabled(stage, new_page):
    service = stage.launch()
    page = await new_page()
    await service.ready()
    for login_id in ("ada", "bo", "cy"):
        await service.add_user(login_id)
    await page.goto(f"{service.url}/console")
    await give_admin_token(page)
    await page.get_by_role("navigation").get_by_role("link", name="Users").press("Enter")
    await expect(page.get_by_label("Tick all")).to_be_visible()
    for label in ("Tick all", "Tick bo"):
        await page.get_by_label(label).press("Space")
    await expect(page.get_by_role("status")).to_have_text("2 ticked")
    await page.get_by_label("Action for the ticked").select_option("disable")
    for name in ("Review", "Confirm"):
        await page.get_by_role("button", name=name).press("Enter")
    await expect(page.get_by_text("They are disabled")).to_be_visible()
    assert (await service.user("bo"))["status"] == "active"
    assert len(await service.items("users", status="disabled")) == 2
