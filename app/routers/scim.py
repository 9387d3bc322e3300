"""SCIM 2.0, for an IdP's directory. It describes itself at `/Schemas`, so is not in OpenAPI."""

import json
from typing import Annotated, Protocol

from fastapi import APIRouter, Depends, Request, Response

from app.services.base import offload
from app.services.base.runtime import Runtime
from app.services.scim import discovery, groups, protocol, root_search, users
from app.services.scim.protocol import ScimClient, Search, Selection
from app.terms import Json
from app.web import guards
from app.web.request import Rt

router = APIRouter(
    prefix=protocol.PREFIX, dependencies=[Depends(guards.directory)], include_in_schema=False
)


class Resources(Protocol):
    """A module that serves one kind of resource. It may answer with more than was selected."""

    async def search(self, rt: Runtime, caller: ScimClient, search: Search, /) -> Json: ...
    async def get(self, rt: Runtime, caller: ScimClient, key: str, shown: Selection, /) -> Json: ...
    async def create(
        self, rt: Runtime, caller: ScimClient, body: Json, shown: Selection, /
    ) -> Json: ...
    async def replace(
        self, rt: Runtime, caller: ScimClient, key: str, body: Json, shown: Selection, /
    ) -> Json: ...
    async def patch(
        self, rt: Runtime, caller: ScimClient, key: str, body: Json, shown: Selection, /
    ) -> Json: ...
    async def delete(self, rt: Runtime, caller: ScimClient, key: str, /) -> None: ...


async def _body(request: Request) -> Json:
    """Parse the body whatever its media type. A bearer token is required, so CSRF is no risk."""
    data = await request.body()
    return await offload.work_on_text(len(data), lambda: protocol.read_body(data))


async def _selection(request: Request) -> Selection:
    return Selection.read(request.query_params)


ScimCaller = Annotated[ScimClient, Depends(guards.directory)]
Body = Annotated[Json, Depends(_body)]
Shown = Annotated[Selection, Depends(_selection)]


def _answer(body: Json, status: int = 200) -> Response:
    return Response(json.dumps(body), status, media_type=protocol.MEDIA_TYPE)


def _page(page: Json, search: Search) -> Response:
    return _answer(page | {"Resources": list(map(search.selection.apply, page["Resources"]))})


def _serve(path: str, resources: Resources) -> None:
    async def found(rt: Runtime, caller: ScimClient, search: Search) -> Response:
        return _page(await resources.search(rt, caller, search), search)

    @router.get(path)
    async def list_resources(request: Request, rt: Rt, caller: ScimCaller) -> Response:
        return await found(rt, caller, Search.read(request.query_params))

    @router.post(f"{path}/.search")
    async def search_resources(rt: Rt, caller: ScimCaller, body: Body) -> Response:
        return await found(rt, caller, Search.read(body))

    @router.post(path)
    async def create_resource(rt: Rt, caller: ScimCaller, body: Body, shown: Shown) -> Response:
        created = await resources.create(rt, caller, body, shown)
        response = _answer(shown.apply(created), 201)
        response.headers["Location"] = protocol.location(rt, f"{path[1:]}/{created['id']}")
        return response

    @router.get(path + "/{key}")
    async def get_resource(rt: Rt, caller: ScimCaller, key: str, shown: Shown) -> Response:
        return _answer(shown.apply(await resources.get(rt, caller, key, shown)))

    @router.put(path + "/{key}")
    async def put_resource(
        rt: Rt, caller: ScimCaller, key: str, body: Body, shown: Shown
    ) -> Response:
        return _answer(shown.apply(await resources.replace(rt, caller, key, body, shown)))

    @router.patch(path + "/{key}")
    async def patch_resource(
        rt: Rt, caller: ScimCaller, key: str, body: Body, shown: Shown
    ) -> Response:
        return _answer(shown.apply(await resources.patch(rt, caller, key, body, shown)))

    @router.delete(path + "/{key}")
    async def delete_resource(rt: Rt, caller: ScimCaller, key: str) -> Response:
        await resources.delete(rt, caller, key)
        return Response(status_code=204)


_serve("/Users", users)
_serve("/Groups", groups)


@router.post("/.search")
async def search_everything(rt: Rt, caller: ScimCaller, body: Body) -> Response:
    search = Search.read(body)
    return _page(await root_search.search(rt, caller, search), search)


@router.get("/ServiceProviderConfig")
async def get_configuration(rt: Rt) -> Response:
    return _answer(discovery.configuration(rt))


@router.get("/ResourceTypes")
async def list_resource_types(rt: Rt) -> Response:
    kinds = discovery.resource_types(rt)
    return _answer(protocol.list_response(kinds, len(kinds)))


@router.get("/ResourceTypes/{key}")
async def get_resource_type(rt: Rt, key: str) -> Response:
    return _answer(discovery.one_of(discovery.resource_types(rt), key, "resource type"))


@router.get("/Schemas")
async def list_schemas(rt: Rt) -> Response:
    schemas = discovery.schemas(rt)
    return _answer(protocol.list_response(schemas, len(schemas)))


@router.get("/Schemas/{key}")
async def get_schema(rt: Rt, key: str) -> Response:
    return _answer(discovery.one_of(discovery.schemas(rt), key, "schema"))
