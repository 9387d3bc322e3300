"""Entering the console in a browser, and reading a page without one."""

from tests.support.clients import ADMIN_TOKEN, HTML, page


async def give_admin_token(browser_page):
    await browser_page.get_by_label("Admin token").fill(ADMIN_TOKEN)
    async with browser_page.expect_navigation():
        await browser_page.keyboard.press("Enter")


def words(response):
    return " ".join(page(response).text_content().split())


async def words_at(visitor, url):
    return words(await visitor.http.get(url, headers=HTML))


def copyable(response):
    """The texts that have a Copy button."""
    return page(response).xpath("//div[@class='copyable']/pre/text()")
