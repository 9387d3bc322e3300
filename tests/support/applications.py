"""An application that speaks OpenID Connect by hand, and checks signatures with PyJWT."""

from urllib.parse import parse_qs, urlencode

import jwt

from app.services.oidc import backchannel
from tests.support.clients import HTML, bearer, ok, page, sent
from tests.support.xml_security import query_of

CALLBACK = "https://wiki.example.com/callback"
# RFC 7636, appendix B.
VERIFIER = "dBjftJeZ4CVP-mB92K27uhbUJU1p1r_wW1gFWFOEjXk"
PKCE = {
    "code_challenge": "E9Melhoa2OwvFrEMTJguCHaoeK1t8URWbuGJSstw-cM",
    "code_challenge_method": "S256",
}


def destination(response):
    if response.is_redirect:
        return response.headers["location"]
    (link,) = page(response).xpath("//a[text()='Continue']/@href")
    return link


def error_of(response):
    return response.status_code, response.json()["error"]


class Client:
    def __init__(self, service, web_server=None):
        self.service, self.http, self._logouts, self.status = service, service.client(), [], 200
        self._usual = {"name": "Wiki", "redirect_uris": [CALLBACK]}
        if web_server:
            path = f"/logout-{len(web_server.pages)}"
            web_server.pages[path] = self._receive
            self._usual["backchannel_logout_uri"] = web_server.url + path

    def _receive(self, handler):
        self._logouts += parse_qs(handler.body().decode())["logout_token"]
        handler.answer(self.status)

    async def register(self, **fields):
        made = ok(await self.service.admin.post("/admin/applications", json=self._usual | fields))
        self.id, self.secret = made["client_id"], made["client_secret"]
        self.path = f"/admin/applications/{made['id']}"
        return self

    async def change(self, **fields):
        return ok(await self.service.admin.patch(self.path, json=fields))

    def url(self, **more):
        query = {"client_id": self.id, "redirect_uri": CALLBACK, "response_type": "code"}
        return f"/oidc/authorize?{urlencode(query | {'scope': 'openid profile email'} | more)}"

    async def open(self, visitor, **more):
        return await visitor.follow(await visitor.http.get(self.url(**more), headers=HTML))

    async def answer(self, visitor, **more):
        return query_of(destination(await self.open(visitor, **more)))

    async def to_idp(self, visitor, **more):
        return sent(await self.open(visitor, **more))

    async def call(self, endpoint, **form):
        if self.secret is None:
            return await self.http.post(f"/oidc/{endpoint}", data=form | {"client_id": self.id})
        return await self.http.post(f"/oidc/{endpoint}", data=form, auth=(self.id, self.secret))

    async def redeem(self, code, **more):
        form = {"grant_type": "authorization_code", "code": code, "redirect_uri": CALLBACK}
        return await self.call("token", **form | more)

    async def sign_in(self, visitor, **more):
        return ok(await self.redeem((await self.answer(visitor, **more))["code"]))

    async def refresh(self, tokens, **more):
        form = {"grant_type": "refresh_token", "refresh_token": tokens["refresh_token"]}
        return await self.call("token", **form | more)

    async def userinfo(self, tokens):
        return await self.http.get("/oidc/userinfo", headers=bearer(tokens["access_token"]))

    async def claims(self, token):
        keys = jwt.PyJWKSet.from_dict(ok(await self.http.get("/oidc/jwks")))
        key, issuer = keys[jwt.get_unverified_header(token)["kid"]], self.service.idp.base_url
        any_time = {"verify_exp": False, "verify_iat": False}  # The tests move the clock.
        return jwt.decode(token, key, ["RS256"], any_time, audience=self.id, issuer=issuer)

    async def logouts(self):
        """The claims of the logout tokens that have come since the last call."""
        while await backchannel.send_due(self.service.runtime):
            pass
        taken, self._logouts = self._logouts, []
        assert all(jwt.get_unverified_header(each)["typ"] == "logout+jwt" for each in taken)
        return [await self.claims(each) for each in taken]
