"""A sample site. It knows Stagedoor only by its public API, as a site on another host would."""

import hashlib
import secrets
from urllib.parse import urlencode

import httpx
from starlette.requests import Request
from starlette.responses import (
    HTMLResponse,
    JSONResponse,
    PlainTextResponse,
    RedirectResponse,
    Response,
)
from starlette.routing import Route

from app.demo.people import STUDIO, VENDOR
from app.demo.receiver import Receiver
from app.templating import templates

_TOKEN = "demo_site_token"


def _state_cookie(state: str) -> str:
    """Each sign-in has its own, or a second tab would overwrite the first one's."""
    return f"demo_site_state_{hashlib.sha256(state.encode()).hexdigest()[:32]}"


class SampleSite:
    def __init__(self, url: str, stagedoor_url: str, site_token: str) -> None:
        self._url = url
        self._site_token = site_token
        self.stagedoor = httpx.AsyncClient(base_url=stagedoor_url, trust_env=False)
        self.receiver = Receiver()
        self.routes = [
            Route("/", self.home),
            Route("/sign-in", self.sign_in),
            Route("/callback", self.callback),
            Route("/session", self.session),
            Route("/exchange", self.exchange, methods=["POST"]),
            Route("/sign-out", self.sign_out, methods=["POST"]),
            Route("/webhooks", self.receiver.receive, methods=["POST"]),
            Route("/webhooks/latest", self.receiver.latest),
        ]

    async def home(self, request: Request) -> Response:
        # Read first, so that the session shown is no older than these webhooks.
        heard = list(self.receiver.heard)
        answer = await self.stagedoor.get("/sessions/current", headers=_bearer(request))
        session = answer.json() if answer.is_success else None
        template = templates.get_template("demo/site.html")
        return HTMLResponse(
            template.render(root="", session=session, companies=(STUDIO, VENDOR), heard=heard)
        )

    async def sign_in(self, _: Request) -> Response:
        login_url = (await self.stagedoor.get("/auth/method")).json()["login_url"]
        state = secrets.token_urlsafe()
        # `choose` lets each sign-in try another address. Without it, the last choice is kept.
        query = urlencode({"return_to": f"{self._url}callback", "state": state, "choose": "true"})
        response = RedirectResponse(f"{login_url}?{query}", 303)
        response.set_cookie(_state_cookie(state), "1", max_age=86400, httponly=True)
        return response

    async def callback(self, request: Request) -> Response:
        # Checking `state` prevents login CSRF: a link that signs its reader in as whoever made it.
        if (cookie := _state_cookie(request.query_params.get("state", ""))) not in request.cookies:
            return PlainTextResponse("This sign-in did not begin in this browser.", 400)
        if (answer := await self._trade(request.query_params.get("code", ""))).is_error:
            return PlainTextResponse(answer.json()["detail"], 400)
        response = RedirectResponse(self._url, 303)
        response.set_cookie(_TOKEN, answer.json()["token"], httponly=True)
        response.delete_cookie(cookie)
        return response

    async def session(self, request: Request) -> Response:
        """For the renewal script, which so learns of the site's own token."""
        answer = await self.stagedoor.get("/sessions/current", headers=_bearer(request))
        return JSONResponse(answer.json(), answer.status_code, {"Cache-Control": "no-store"})

    async def exchange(self, request: Request) -> Response:
        """For the renewal script, after a sign-in in its window."""
        if request.headers.get("origin") != f"{request.url.scheme}://{request.url.netloc}":
            return PlainTextResponse("Only this site's own pages may do this.", 403)
        given = await request.json()
        answer = await self._trade(given["code"])
        if answer.is_error or answer.json()["session"]["user"]["id"] != given["user_id"]:
            return PlainTextResponse("That code is not of this page's user.", 400)
        response = Response(status_code=204)
        response.set_cookie(_TOKEN, answer.json()["token"], httponly=True)
        return response

    async def _trade(self, code: str) -> httpx.Response:
        return await self.stagedoor.post(
            "/sessions/exchange",
            json={"code": code},
            headers={"Authorization": f"Bearer {self._site_token}"},
        )

    async def sign_out(self, request: Request) -> Response:
        answer = await self.stagedoor.delete(
            "/sessions/current", params={"return_to": self._url}, headers=_bearer(request)
        )
        response = RedirectResponse(answer.json().get("logout_url") or self._url, 303)
        response.delete_cookie(_TOKEN)
        return response


def _bearer(request: Request) -> dict[str, str]:
    token = request.cookies.get(_TOKEN, "")
    return {"Authorization": f"Bearer {token}"} if token and token.isascii() else {}
