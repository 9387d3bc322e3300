"""Every route is public on purpose, or refuses strangers."""

import re

from fastapi.routing import iter_route_contexts

from app.web.api_errors import BY_OPERATION
from app.web.problems import MEDIA_TYPE
from tests.support.applications import Client
from tests.support.clients import ADMIN_TOKEN, SITE_TOKEN, bearer, ok, page, refusal
from tests.support.setup_links import hold

PUBLIC = {
    "GET /",
    "GET /docs",
    "GET /static/swagger-ui/{name}",
    "GET /console/",
    "GET /openapi.json",
    "GET /healthz",
    "GET /readyz",
    "GET /saml/metadata",
    "GET /saml/saml_login_request",
    "POST /saml/saml_login_response",
    "GET /saml/saml_login_response",
    "GET /saml/try_again",
    "GET /auth/renew",
    "GET /auth/web-view/begin",
    "GET /auth/web-view/finish",
    "GET /auth/landing",
    "GET /saml/saml_renew",
    "GET /saml/saml_renew_landing",
    "GET /saml/renew.js",
    "GET /saml/slo",
    "POST /saml/slo",
    "GET /auth/method",
    "GET /auth/login",
    "POST /auth/login",
    "POST /auth/password",
    "GET /auth/emergency",
    "POST /auth/emergency",
    "GET /auth/forgot-password",
    "POST /auth/forgot-password",
    "POST /auth/password-reset",
    "POST /internal_api/app_session_request",
    "POST /api3/json",
    "GET /.well-known/openid-configuration",
    "GET /oidc/jwks",
    "GET /oidc/authorize",
    "POST /oidc/authorize",
    "GET /oidc/logout",
    "POST /oidc/logout",
    # These hold their own secret, in the path or the form.
    "GET /saml/test/{secret}",
    "GET /setup/link/{secret}",
    "POST /setup/link/{secret}",
    "GET /saml/logout/{request_id}",
    "GET /auth/enrol",
    "POST /auth/enrol",
    "GET /auth/second-factor",
    "POST /auth/second-factor",
    "GET /auth/set-password",
    "POST /auth/set-password",
    "POST /auth/password-reset/confirm",
    "PUT /internal_api/app_session_request/{request_id}",
    "GET /app_session_request/{secret}",
}
_OF_EACH = ("metadata", "saml_login_request", "saml_login_response", "slo", "try_again")
PUBLIC |= {r.replace(" /", " /connections/{slug}/") for r in PUBLIC if r.endswith(_OF_EACH)}


def routes_of(app):
    return {
        f"{method} {route.path}"
        for route in iter_route_contexts(app.routes)
        for method in getattr(route, "methods", None) or ()
        if method != "HEAD"
    }


def wrong_tokens(route, artist):
    if "/sessions/current" in route or " /account" in route:
        return [ADMIN_TOKEN, SITE_TOKEN]
    if route.endswith("/sessions/exchange"):
        return [ADMIN_TOKEN, artist]
    return [artist] if route.endswith("/metrics") else [SITE_TOKEN, artist]


async def test_each_route_is_listed_as_public_or_refuses_the_wrong_caller(sso):
    await Client(sso).register()
    routes, artist = routes_of(sso.app), await sso.signed_in()
    assert routes > PUBLIC
    assert len(routes - PUBLIC) > 50
    for route in routes - PUBLIC:
        method, path = re.sub(r"\{\w+\}", "1", route).split()
        tokens = ["", "wrong", *wrong_tokens(route, artist.token)]
        callers = [{}, *map(bearer, tokens), *({"Cookie": f"sso_session={t}"} for t in tokens)]
        for headers in callers:
            response = await sso.anyone.request(method, path, headers=headers)
            assert response.status_code in (401, 403), (route, headers)


async def test_a_named_token_opens_only_the_routes_of_its_scope(service):
    await Client(service).register()
    routes = routes_of(service.app) - PUBLIC
    admin_gets = {route for route in routes if route.startswith("GET /admin/")}
    for scope, opens in {
        "read": {*admin_gets, "GET /metrics"},
        "site": {"POST /sessions/exchange", "GET /metrics"},
        "scim": {route for route in routes if " /scim/v2/" in route},
    }.items():
        made = ok(await service.admin.post("/admin/tokens", json={"name": "a", "scope": scope}))
        opened = set()
        for route in routes:
            method, path = re.sub(r"\{\w+\}", "1", route).split()
            response = await service.anyone.request(method, path, headers=bearer(made["token"]))
            if response.status_code not in (401, 403):
                opened.add(route)
        assert opened == opens, scope


async def test_a_set_up_links_cookie_opens_its_own_pages_and_no_others(service):
    await Client(service).register()
    holder, routes = await hold(service), routes_of(service.app) - PUBLIC
    fields = dict(page(await holder.visitor.http.get("/setup")).forms[0].form_values())
    names = ("sso_setup", "sso_console", "sso_session")
    as_cookies = {"Cookie": "; ".join(f"{name}={holder.cookie}" for name in names)}
    opened = set()
    for route in routes:
        method, path = re.sub(r"\{\w+\}", "1", route.replace("{slug}", "default")).split()
        for headers in (as_cookies, bearer(holder.cookie)):
            form = fields if method == "POST" else None
            response = await service.anyone.request(method, path, headers=headers, data=form)
            if response.status_code not in (401, 403):
                opened.add((route, *headers))
    assert opened == {(route, "Cookie") for route in routes if " /setup" in route}


async def test_errors_of_the_framework_are_problems_too(service):
    assert refusal(await service.anyone.get("/nothing")) == (404, "not_found")
    assert refusal(await service.anyone.put("/healthz")) == (405, "method_not_allowed")
    as_json = {"Content-Type": "application/json"}
    for body, headers, cause in [
        (b"{", as_json, "not valid JSON"),
        (b'{"login_id": "\\ud800", "password": "\\ud800"}', as_json, "unicode"),
        (b'{"login_id": "a", "password": "b"}', {}, "Content-Type: application/json"),
    ]:
        response = await service.anyone.post("/auth/password", content=body, headers=headers)
        assert (refusal(response), cause in response.text) == ((422, "invalid_input"), True)


async def test_the_schema_describes_every_operation_with_examples(service):
    schema = ok(await service.anyone.get("/openapi.json"))
    operations = [each for methods in schema["paths"].values() for each in methods.values()]
    assert all(each["description"] and "default" in each["responses"] for each in operations)
    assert schema["components"]["schemas"]["UserView"]["properties"]["login_id"]["examples"]


async def test_the_schema_says_which_token_each_route_takes_and_its_errors(service):
    schema = ok(await service.anyone.get("/openapi.json"))
    operations = {
        f"{method.upper()} {path}": operation
        for path, methods in schema["paths"].items()
        for method, operation in methods.items()
    }
    takes = {
        route: {scheme for way in operation.get("security", ()) for scheme in way}
        for route, operation in operations.items()
    }
    assert {route for route in takes if not takes[route]} == PUBLIC & takes.keys()
    assert set().union(*takes.values()) == schema["components"]["securitySchemes"].keys()
    assert takes["POST /admin/users"] == {"admin_token", "token", "cookie"}
    assert takes["GET /admin/users"] == {"admin_token", "read_token", "token", "cookie"}
    assert takes["POST /sessions/exchange"] == {"site_token"}
    assert "return_to" in {each["name"] for each in operations["GET /auth/login"]["parameters"]}

    conflicts = operations["POST /admin/sso-config/activate"]["responses"]["409"]["content"]
    assert {"test_required", "config_incomplete"} <= conflicts[MEDIA_TYPE]["examples"].keys()
    assert operations["GET /healthz"]["responses"].keys() == {"200", "default"}
    assert BY_OPERATION.keys() <= {each["operationId"] for each in operations.values()}


async def test_behind_a_path_prefix_every_url_keeps_it(start):
    service = await start(base_url="https://site.example.com/sso/")
    direct = service.client(headers=bearer(ADMIN_TOKEN))
    direct.base_url = "https://site.example.com"
    assert (
        ok(await direct.get("/auth/method"))["login_url"]
        == "https://site.example.com/sso/auth/login"
    )
    assert ok(await direct.get("/openapi.json"))["servers"] == [{"url": "/sso"}]
    for url in ("/", "/console", "/console/users", "/console/events", "/auth/login", "/docs"):
        links = re.findall(r'(?:href|src|action)="(/[^"]*)"', (await direct.get(url)).text)
        assert links
        assert all(link.startswith("/sso/") for link in links)
