"""A webhook's receiver on loopback, with the reference library as its verifier."""

import asyncio
import json
from contextlib import suppress
from datetime import UTC, datetime

import standardwebhooks

from app.services.delivery.webhooks.dispatcher import Dispatcher
from tests.support.clients import ok


class Receiver:
    def __init__(self, web_server, path="/hook"):
        self.url = web_server.url + path
        self.requests = []
        self.status, self.headers = 204, {}
        self.gate = None
        """While this `threading.Event` is not set, a request gets no answer."""
        web_server.pages[path] = self._receive

    def _receive(self, handler):
        self.requests.append((handler.body(), dict(handler.headers)))
        if self.gate:
            self.gate.wait(60)
        handler.answer(self.status, **self.headers)

    async def register(self, service, **more):
        made = ok(await service.admin.post("/admin/webhooks", json={"url": self.url} | more))
        self.secret, self.path = made["secret"], f"/admin/webhooks/{made['id']}"
        self._admin = service.admin
        return self

    async def deliveries(self, **query):
        return ok(await self._admin.get(f"{self.path}/deliveries", params=query))["items"]

    def take(self, *, any_time=False):
        """The bodies that have come since the last call, each verified.

        The library refuses a time five minutes from now, so a moved clock needs `any_time`.
        """
        taken, self.requests = self.requests, []
        if any_time:
            return [self._verify_signature(*each) for each in taken]
        return [standardwebhooks.Webhook(self.secret).verify(*each) for each in taken]

    def _verify_signature(self, body, headers):
        at = datetime.fromtimestamp(int(headers["webhook-timestamp"]), UTC)
        signer = standardwebhooks.Webhook(self.secret)
        expected = signer.sign(headers["webhook-id"], at, body.decode())
        assert expected in headers["webhook-signature"].split()
        return json.loads(body)

    def last_is_signed_with(self, secret):
        with suppress(standardwebhooks.WebhookVerificationError):
            return bool(standardwebhooks.Webhook(secret).verify(*self.requests[-1]))
        return False


async def send_webhooks(service):
    """One round of what a worker does each second."""
    courier = Dispatcher(asyncio.Event())
    await courier.start_due(service.runtime)
    await asyncio.gather(*courier.under_way.values())
