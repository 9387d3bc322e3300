"""A person's authenticators, with real keys and codes, and the pages that they are used on."""

import base64
import hashlib
import hmac
import json
import secrets

import cbor2
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec

from tests.support.clients import HTML, ok, page
from tests.support.smtp import recipient, token_in

PASSWORD = "correct horse"
GUEST_FORM = "/auth/login?connection=_guests"
_PRESENT, _VERIFIED, _ATTESTED = 0x01, 0x04, 0x40


def _encoded(data):
    return base64.urlsafe_b64encode(data).decode().rstrip("=")


class Passkey:
    def __init__(self):
        self.key, self.id = ec.generate_private_key(ec.SECP256R1()), secrets.token_bytes(16)

    def answer(self, options, origin, *, verifies_user=True):
        is_new = "user" in options
        client_data = json.dumps(
            {
                "type": "webauthn.create" if is_new else "webauthn.get",
                "challenge": _encoded(options["challenge"].encode()),
                "origin": origin,
            }
        ).encode()
        flags = _PRESENT | _VERIFIED * verifies_user | _ATTESTED * is_new
        rp_id = options["rp"]["id"] if is_new else options["rpId"]
        # The count stays at 0, as a synced passkey's does, so it stops no replay.
        data = hashlib.sha256(rp_id.encode()).digest() + bytes([flags]) + bytes(4)
        if is_new:
            point = self.key.public_key().public_numbers()
            key = {1: 2, 3: -7, -1: 1, -2: point.x.to_bytes(32), -3: point.y.to_bytes(32)}
            data += bytes(16) + len(self.id).to_bytes(2) + self.id + cbor2.dumps(key)
            attestation = {"fmt": "none", "attStmt": {}, "authData": data}
            parts = {"attestationObject": cbor2.dumps(attestation)}
        else:
            signed = data + hashlib.sha256(client_data).digest()
            signature = self.key.sign(signed, ec.ECDSA(hashes.SHA256()))
            parts = {"authenticatorData": data, "signature": signature}
        response = {k: _encoded(v) for k, v in (parts | {"clientDataJSON": client_data}).items()}
        name = _encoded(self.id)
        return json.dumps({"id": name, "rawId": name, "type": "public-key", "response": response})

    async def form_for(self, visitor, url, *, origin=None, **how):
        shown = await visitor.http.get(url, headers=HTML)
        (form,) = page(shown).xpath("//form[@data-passkey]")
        options, origin = json.loads(form.get("data-passkey")), origin or visitor.idp.base_url
        return dict(form.form_values()) | {"credential": self.answer(options, origin, **how)}

    async def use(self, visitor, url, **how):
        """Press the page's passkey button, whether it makes one or signs in."""
        form = await self.form_for(visitor, url, **how)
        return await visitor.http.post(url, data=form, headers=HTML)


def code_at(secret, moment):
    """RFC 6238, written out so that the service's library is not its own judge."""
    step = (int(moment.timestamp()) // 30).to_bytes(8)
    digest = hmac.digest(base64.b32decode(secret.replace(" ", "")), step, "sha1")
    start = digest[-1] & 15
    return f"{(int.from_bytes(digest[start : start + 4]) & 0x7FFFFFFF) % 10**6:06}"


class App:
    def __init__(self, clock):
        self.clock = clock

    def code(self):
        """The next one, since each works once."""
        self.clock.advance(seconds=30)
        return code_at(self.secret, self.clock())

    async def add(self, visitor, url, **values):
        shown = page(await visitor.http.get(url, headers=HTML))
        self.secret = shown.get_element_by_id("secret").text
        form = dict(shown.get_element_by_id("app").form_values())
        if "password" in form:
            form |= dict.fromkeys(("password", "repeated"), PASSWORD)
        form |= {"code": code_at(self.secret, self.clock())} | values
        return await visitor.http.post(url, data=form, headers=HTML)


def recovery_codes(response):
    return page(response).xpath("//ul[@class='codes']//code/text()")


async def welcome_guests(service, slug="guests", **fields):
    given = {"slug": slug, "name": slug.title(), "kind": "guests"} | fields
    return ok(await service.admin.post("/admin/connections", json=given))


class Guest:
    def __init__(self, service, login="gil@free.example"):
        self.service, self.login = service, login
        self.passkey, self.app, self.browser = Passkey(), App(service.clock), service.visitor()

    async def post(self, **fields):
        given = {"login_id": self.login, "email": self.login, "firstname": "Gil", "lastname": "G"}
        given |= {"connection": "guests", "invite": True}
        given["expires_at"] = self.service.clock.in_(days=21)
        return await self.service.admin.post("/admin/users", json=given | fields)

    async def invite(self, **fields):
        self.id = ok(await self.post(**fields))["id"]
        return await self.read_invitation()

    async def read_invitation(self):
        mail = [each for each in await self.service.new_mail() if recipient(each) == self.login]
        self.link = f"/auth/enrol?token={token_in(mail[-1])}"
        return self

    async def with_passkey(self, **fields):
        await self.invite(**fields)
        self.codes = recovery_codes(await self.passkey.use(self.browser, self.link))
        return self

    async def with_app(self, **fields):
        await self.invite(**fields)
        self.codes = recovery_codes(await self.app.add(self.browser, self.link))
        return self

    async def by_password(self, **more):
        return await self.service.password_sign_in(self.login, PASSWORD, **more)

    async def by_passkey(self, **how):
        self.browser = self.service.visitor()
        return await self.passkey.use(self.browser, GUEST_FORM, **how)
