"""Single logout, on the Redirect and POST bindings."""

from collections.abc import Callable

from fastapi import APIRouter, Request, Response
from fastapi.responses import HTMLResponse

from app.saml import bindings
from app.saml.bindings import Incoming, Outgoing
from app.services.sso import idp_logout, sign_out
from app.web import pages
from app.web.connection_routes import for_each, slug_of
from app.web.forms import form_body, saml_form
from app.web.request import Rt, address_of, runtime_of, wants_html

_routes = APIRouter(tags=["Browser and IdP"], default_response_class=HTMLResponse)


@_routes.get("/saml/slo")
async def logout_by_redirect(request: Request) -> Response:
    """The IdP's LogoutRequest or LogoutResponse, on the Redirect binding."""
    query: bytes = request.scope["query_string"]
    return await _receive(request, len(query), lambda: bindings.receive_redirect(query))


@_routes.post("/saml/slo", openapi_extra=form_body("SAMLRequest", "SAMLResponse", "RelayState"))
async def logout_by_post(request: Request) -> Response:
    """The IdP's LogoutRequest or LogoutResponse, on the POST binding."""
    form = await saml_form(request)
    return await _receive(request, len(await request.body()), lambda: bindings.receive_post(form))


async def _receive(request: Request, size: int, unwrap: Callable[[], Incoming]) -> Response:
    rt = runtime_of(request)
    outcome = await idp_logout.receive(
        rt, slug_of(request), size, unwrap, address_of(request), is_browser=wants_html(request)
    )
    if isinstance(outcome, Outgoing):
        # IdPs sign out of many sites at once, each in a frame.
        return pages.forward(rt.settings, outcome, framed_by=pages.ANYWHERE)
    if outcome.next_url:
        return pages.see_other(outcome.next_url)
    return pages.signed_out(request, outcome)


router = for_each(_routes, "", "/connections/{slug}")


@router.get("/saml/logout/{request_id}", tags=["Browser and IdP"], response_class=HTMLResponse)
async def post_logout_request(request_id: str, rt: Rt) -> Response:
    """The `logout_url` for an IdP that takes logout requests by POST."""
    return pages.forward(rt.settings, await sign_out.posted_request(rt, request_id))
