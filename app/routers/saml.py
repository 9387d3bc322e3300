"""Beginning a sign-in or a test, and our metadata."""

from dataclasses import replace
from typing import Annotated

from fastapi import APIRouter, Depends, Query, Request, Response
from pydantic import Field

from app.services.setup.drafts import config_tests, config_view
from app.services.sso import retries, sign_in
from app.services.sso.authn_requests import Retry
from app.web import cookies, pages
from app.web.connection_routes import Slug, for_each, slug_of
from app.web.forms import parse_form, query_parameters
from app.web.request import (
    Rt,
    require_navigation,
    runtime_of,
    sso_offered,
)
from app.web.sign_in_query import SignInQuery, read_sign_in_request

_routes = APIRouter(tags=["Browser and IdP"])


class _BeginQuery(SignInQuery):
    unasked: bool = Field(False, description="Set by us, after a response that we did not ask for.")


@_routes.get(
    "/saml/saml_login_request",
    status_code=303,
    response_class=Response,
    openapi_extra=query_parameters(_BeginQuery),
)
async def begin_sign_in(request: Request) -> Response:
    """Send the browser to the IdP. A script's request, as Fetch Metadata marks it, gets 401."""
    require_navigation(request)
    query = parse_form(_BeginQuery, dict(request.query_params))
    rt, token = runtime_of(request), request.cookies.get(cookies.SESSION)
    asked_for, browser = (
        await read_sign_in_request(rt, query),
        cookies.browser_of(request, rt.settings),
    )
    asked_for = replace(
        asked_for, connection=slug_of(request), is_chosen=query.connection is not None
    )
    if query.unasked:
        message = await retries.start_afresh(rt, browser, token, Retry(""), asked_for)
    else:
        browser = cookies.with_secret(browser)
        message = await sign_in.begin(rt, browser, asked_for, token)
    return pages.to_idp(rt.settings, message, browser)


@_routes.get(
    "/saml/metadata",
    response_class=Response,
    responses={200: {"content": {"application/samlmetadata+xml": {}}}},
    dependencies=[Depends(sso_offered)],
)
async def service_provider_metadata(
    rt: Rt,
    slug: Slug,
    draft: Annotated[bool, Query(description="As it will be once activated.")] = False,
) -> Response:
    """Our metadata, from which an IdP is set up. Its URL is the default entity ID."""
    document = await config_view.our_metadata(rt, slug, of_draft=draft)
    return Response(document, media_type="application/samlmetadata+xml")


router = for_each(_routes, "", "/connections/{slug}")


@router.get(
    "/saml/test/{secret}",
    status_code=303,
    response_class=Response,
    dependencies=[Depends(sso_offered)],
    tags=["Browser and IdP"],
)
async def begin_test(secret: str, request: Request, rt: Rt) -> Response:
    """The `url` of a test: signs in against the draft, and ends in a report."""
    require_navigation(request)
    browser = cookies.with_secret(cookies.browser_of(request, rt.settings))
    return pages.to_idp(rt.settings, await config_tests.begin(rt, browser, secret), browser)
