import json
import tempfile
from contextlib import AsyncExitStack
from dataclasses import dataclass
from pathlib import Path

import pytest
from playwright.async_api import async_playwright, expect

from tests.support.clients import CONFIG, ok
from tests.support.processes import PATIENCE, require
from tests.support.real_idps import switch_on
from tests.support.simplesaml import SimpleSaml

expect.set_options(timeout=60_000)
_NO_NETWORK_OF_ITS_OWN = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--no-proxy-server",
    "--host-resolver-rules=MAP *.test 127.0.0.1",
]
_FEATURES_OFF = [
    # Each window would load the address bar's pop-ups as pages, which doubles the cost of a start.
    "WebUIOmniboxPopup",
    "WebUIOmniboxAimPopup",
    # Chromium heeds only the last such list, so these repeat Playwright's.
    "AimEnabled",
    "AvoidCorsURLLoaderRestartOnRedirect",
    "AvoidUnnecessaryBeforeUnloadCheckSync",
    "DestroyProfileOnBrowserClose",
    "HttpsFirstBalancedModeAutoEnable",
    "HttpsUpgrades",
    "LensOverlay",
    "MediaRouter",
    "NetworkTimeServiceQuerying",
    "OptimizationHints",
    "PaintHolding",
    "PreconnectToSearch",
    "ThirdPartyStoragePartitioning",
]


@pytest.fixture
async def new_page(tmp_path):
    """Opens a page in a browser of its own. A script error or a broken policy fails the test."""
    program, faults = require("chromium", "chromium"), []

    def note_policy(message):
        if "Content Security Policy" in message.text:
            faults.append(message.text)

    async def new_page(*, blocks_pop_ups=False, blocks_cookies_in_frames=False, **options):
        profile = Path(tempfile.mkdtemp(dir=tmp_path)) / "Default"
        profile.mkdir()
        preferences = {"profile": {"cookie_controls_mode": int(blocks_cookies_in_frames)}}
        (profile / "Preferences").write_text(json.dumps(preferences))
        context = await playwright.chromium.launch_persistent_context(
            profile.parent,
            executable_path=program,
            args=[*_NO_NETWORK_OF_ITS_OWN, f"--disable-features={','.join(_FEATURES_OFF)}"],
            ignore_https_errors=True,  # The proxies have a certificate of our own making.
            ignore_default_args=["--disable-popup-blocking"] if blocks_pop_ups else [],
            **options,
        )
        stack.push_async_callback(context.close)
        context.set_default_timeout(PATIENCE * 1000)  # Swagger UI is slow on a busy machine.
        context.on("console", note_policy)
        context.on("weberror", lambda event: faults.append(event.error))
        return context.pages[0]

    async with async_playwright() as playwright, AsyncExitStack() as stack:
        yield new_page
    assert faults == []


@dataclass
class Studio:
    """The service on localhost, a site beside it, and the IdP on another site."""

    service: object
    idp: SimpleSaml
    site_url: str

    async def sign_in(self, page, name="ada"):
        await page.goto(f"{self.service.idp.base_url}/saml/saml_login_request")
        await self.idp.log_in(page, name)
        await page.wait_for_url(self.site_url)

    async def sessions(self):
        return await self.service.items("sessions")


@pytest.fixture
def studio(stage, web_server, new_page):
    async def studio(options=None, *, variables=None, **idp_settings):
        idp, site_url = SimpleSaml(stage), f"{web_server.url}/"
        service = stage.launch(SSO_SITE_URL=site_url, **variables or {})
        await idp.start(**idp_settings)
        await service.ready()
        ok(await service.admin.patch(CONFIG, json={"options": options}))
        await switch_on(service, idp)
        web_server.pages["/"] = (
            f'<script src="{service.url}/saml/renew.js" defer></script>'
            "<textarea></textarea><script>"
            'for (const name of ["renewed", "ended", "user-changed"])'
            "  addEventListener(`stagedoor:${name}`, () => document.title += ` ${name}`)</script>"
        )
        return Studio(service, idp, site_url)

    return studio
