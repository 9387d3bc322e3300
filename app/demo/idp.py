"""A practice IdP. It asks no password and checks nothing, so it is fit for the demo alone."""

from datetime import timedelta

from starlette.requests import Request
from starlette.responses import PlainTextResponse, RedirectResponse, Response
from starlette.routing import Route

from app.clock import system_clock
from app.demo.directory import PracticeDirectory
from app.demo.people import Company
from app.saml import bindings, keys, messages
from app.saml.checks import Refusal
from app.saml.document import parse_message
from app.saml.times import format_time
from app.settings import Settings
from app.templating import templates
from app.web import pages

_COOKIE = "demo_idp_person"
_SESSION = timedelta(minutes=5)  # As short as many real ones, so that renewal can be watched.


class PracticeIdp:
    def __init__(self, company: Company, service: Settings) -> None:
        self.company = company
        self.path = f"/demo/idp/{company.connection}"
        self._url = url = f"{service.base_url}{self.path}"
        self._service = service
        private_key = keys.generate_key()
        certificate = keys.self_signed(private_key, "Practice IdP", system_clock())
        self._key = keys.KeyPair(private_key, certificate)
        self.configuration = {
            "certificate": certificate.pem,
            "sso_url": f"{url}/sso",
            "issuer": url,
            "options": f"identity_provider:\n  slo_target_url: {url}/slo\n",
        }
        self.directory = PracticeDirectory(company, service)
        self.routes = [
            self.directory.route,
            Route("/sso", self.sign_in, methods=["GET", "POST"]),
            Route("/slo", self.sign_out),
        ]

    async def sign_in(self, request: Request) -> Response:
        try:
            incoming = bindings.receive_redirect(request.scope["query_string"])
            asked = parse_message(incoming.document)
        except Refusal:
            return RedirectResponse(self._service.landing_url, 303)
        is_passive = asked.get("IsPassive") == "true"
        # Only a passive request uses the cookie, so that each sign-in can try another person.
        login = request.cookies.get(_COOKIE) if is_passive else (await request.form()).get("person")
        person = self.company.people.get(str(login))
        if person is None and not is_passive:
            return pages.page(self._service, "demo/idp.html", company=self.company, path=self.path)

        now, acs_url = system_clock(), self._service_url("saml_login_response")
        document = templates.get_template("demo/response.xml").render(
            new_id=messages.new_id,
            request_id=asked.get("ID"),
            issuer=self._url,
            acs_url=acs_url,
            audience=self._service_url("metadata"),
            login=login,
            person=person,
            now=format_time(now),
            until=format_time(now + _SESSION),
        )
        answer = bindings.send(
            "SAMLResponse",
            document.encode(),
            acs_url,
            "post",
            incoming.relay_state,
            self._key,
        )
        response = pages.forward(self._service, answer, framed_by=self._service.allowed_origins)
        if person:
            response.set_cookie(_COOKIE, str(login), path=self.path, httponly=True)
        return response

    async def sign_out(self, request: Request) -> Response:
        try:
            incoming = bindings.receive_redirect(request.scope["query_string"])
            request_id = parse_message(incoming.document).get("ID", "")
        except Refusal:
            return PlainTextResponse("Expected a LogoutRequest.", 400)
        url = self._service_url("slo")
        document = messages.logout_response(request_id, self._url, url, system_clock())
        answer = bindings.send(
            "SAMLResponse", document, url, "redirect", incoming.relay_state, self._key
        )
        response = pages.forward(self._service, answer)
        response.delete_cookie(_COOKIE, path=self.path)
        return response

    def _service_url(self, endpoint: str) -> str:
        return self._service.saml_url(self.company.connection, endpoint)
