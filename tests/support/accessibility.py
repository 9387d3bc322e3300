"""What every page for people must be: usable on a phone, and clean by axe."""

from axe_playwright_python.async_playwright import Axe

PHONE = {"viewport": {"width": 360, "height": 740}}


async def assert_accessible(page, language="en"):
    found = await Axe().run(page)
    assert found.violations_count == 0, found.generate_report()
    assert await page.evaluate("document.documentElement.scrollWidth <= innerWidth"), page.url
    assert await page.get_attribute("html", "lang") == language
