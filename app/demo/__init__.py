"""`stagedoor demo`: the service, two practice IdPs and a sample site, on one loopback port."""

import signal
import socket
import tempfile
from collections.abc import AsyncIterator, Callable
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from pathlib import Path

import uvicorn
from pydantic import SecretStr
from starlette.applications import Starlette
from starlette.routing import Mount

from app import tokens
from app.demo.directory import PracticeDirectory
from app.demo.idp import PracticeIdp
from app.demo.people import STUDIO, VENDOR, VENDORS_DOMAIN
from app.demo.sample_site import SampleSite
from app.main import create_app
from app.schemas.api_tokens import NewToken
from app.schemas.connections import NewConnection
from app.schemas.webhooks import NewWebhook
from app.services.base.audit import SYSTEM
from app.services.base.runtime import Runtime
from app.services.delivery.webhooks import endpoints
from app.services.people.credentials import api_tokens
from app.services.setup.connections import connections, switching
from app.services.setup.drafts import drafts
from app.settings import Settings


def run_demo(listener: socket.socket, say: Callable[[str], None]) -> None:
    base_url = f"http://localhost:{listener.getsockname()[1]}"
    # uvicorn raises the signal again once it has stopped; as an exception, it lets us tidy up.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with (
        tempfile.TemporaryDirectory(prefix="stagedoor-demo-") as folder,
        suppress(KeyboardInterrupt),
    ):
        app = _assemble(base_url, Path(folder), say)
        config = uvicorn.Config(app, log_config=None, access_log=False, ws="none")
        uvicorn.Server(config).run([listener])


async def _connect(rt: Runtime, idps: list[PracticeIdp]) -> None:
    vendor = NewConnection(slug=VENDOR.connection, name=VENDOR.name, domains=[VENDORS_DOMAIN])
    await connections.create(rt, vendor, SYSTEM)
    for idp in idps:
        slug = idp.company.connection
        await drafts.edit_draft(rt, idp.configuration, drafts.DraftEdit(slug, SYSTEM))
        await switching.activate(rt, slug, SYSTEM, force=True, revision=None)


async def _keep_in_step(
    rt: Runtime, directories: list[PracticeDirectory], site: SampleSite
) -> None:
    for directory in directories:
        slug = directory.company.connection
        wanted = NewToken(name=f"{directory.company.name}'s IdP", scope="scim", connection=slug)
        token = (await api_tokens.create(rt, wanted, SYSTEM)).token
        directory.scim.headers["Authorization"] = f"Bearer {token}"
    webhook = NewWebhook(url=f"{rt.settings.landing_url}webhooks")
    site.receiver.trust((await endpoints.create(rt, webhook, SYSTEM)).secret)


def _assemble(base_url: str, data_dir: Path, say: Callable[[str], None]) -> Starlette:
    site_token = tokens.new_token("site")
    # Built without the environment, so that the demo can never touch a real database.
    settings = Settings.model_construct(
        base_url=base_url,
        site_url=f"{base_url}/demo/site/",
        data_dir=data_dir,
        site_token=SecretStr(site_token),
    )
    service = create_app(settings)
    idps = [PracticeIdp(company, settings) for company in (STUDIO, VENDOR)]
    directories = [idp.directory for idp in idps]
    site = SampleSite(settings.landing_url, base_url, site_token)

    @asynccontextmanager
    async def lifespan(_: Starlette) -> AsyncIterator[None]:
        async with service.router.lifespan_context(service), AsyncExitStack() as clients:
            for client in (site.stagedoor, *(each.scim for each in directories)):
                await clients.enter_async_context(client)
            await _connect(service.state.runtime, idps)
            await _keep_in_step(service.state.runtime, directories, site)
            say(f"Open {settings.landing_url}")
            say(f"The demo's data and admin token are in {data_dir}, until you press Ctrl-C.")
            yield

    routes = [
        *(Mount(idp.path, routes=idp.routes) for idp in idps),
        Mount("/demo/site", routes=site.routes),
        Mount("/", service),
    ]
    return Starlette(routes=routes, lifespan=lifespan)
