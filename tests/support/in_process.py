"""The service inside the test's process, with a clock that the test can move."""

from datetime import UTC, datetime, timedelta
from email import message_from_bytes, policy

import httpx
from sqlalchemy import func, select

from app.models import Base, Mail
from app.services.delivery.mail import rendering, sender
from tests.support.clients import Driver
from tests.support.idp import Idp

BASE_URL = "https://sso.example.com"
SITE_URL = "https://site.example.com/home"


class Clock:
    def __init__(self):
        self.now = datetime.now(UTC).replace(microsecond=0)

    def __call__(self):
        return self.now

    def advance(self, **delta):
        self.now += timedelta(**delta)

    def in_(self, **delta):
        """A time from now, as the API writes it."""
        return (self.now + timedelta(**delta)).isoformat().replace("+00:00", "Z")


class Service(Driver):
    def __init__(self, app, runtime):
        self.app = app
        self.runtime = app.state.runtime = runtime
        self.clock = runtime.clock
        super().__init__(self._client, Idp(runtime.settings.base_url, clock=runtime.clock))

    def _client(self, address="127.0.0.1", **options):
        transport = httpx.ASGITransport(self.app, client=(address, 1234))
        return httpx.AsyncClient(transport=transport, base_url=self.idp.base_url, **options)

    async def count(self, model):
        async with self.runtime.database.read() as db:
            return await db.scalar(select(func.count()).select_from(model))

    async def everything_stored(self):
        async with self.runtime.database.read() as db:
            return repr([(await db.execute(select(t))).all() for t in Base.metadata.sorted_tables])

    async def deliver(self):
        while await sender.send_due(self.runtime):
            pass

    async def new_mail(self):
        """Deliver what is queued, and take it out of the mail folder, oldest first."""
        await self.deliver()
        messages = []
        for path in sorted(self.runtime.settings.data_dir.glob("mail/*.eml")):
            messages.append(message_from_bytes(path.read_bytes(), policy=policy.default))
            path.unlink()
        async with self.runtime.database.read() as db:
            order = [
                rendering.message_id(each)
                for each in await db.scalars(select(Mail).order_by(Mail.id))
            ]
        return sorted(messages, key=lambda each: order.index(each["Message-ID"]))
