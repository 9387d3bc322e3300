"""SCIM's discovery endpoints, which advertise only the features that we support."""

from functools import cache

from app.services.base.runtime import Runtime
from app.services.scim import protocol
from app.services.scim.protocol import ENTERPRISE, GROUP, USER
from app.terms import Json

_CORE = "urn:ietf:params:scim:schemas:core:2.0"


def configuration(rt: Runtime) -> Json:
    token = {
        "type": "oauthbearertoken",
        "name": "Bearer token",
        "description": "An API token of scope scim.",
    }
    features = {
        "patch": {"supported": True},
        "filter": {"supported": True, "maxResults": protocol.MAX_PAGE},
        "bulk": {"supported": False, "maxOperations": 0, "maxPayloadSize": 0},
        "changePassword": {"supported": False},
        "sort": {"supported": False},
        "etag": {"supported": False},
        "authenticationSchemes": [token],
    }
    return _described(rt, "ServiceProviderConfig", "ServiceProviderConfig", features)


def resource_types(rt: Runtime) -> list[Json]:
    extensions = {"schemaExtensions": [{"schema": ENTERPRISE, "required": False}]}
    return [
        _described(
            rt,
            "ResourceType",
            f"ResourceTypes/{name}",
            {"id": name, "name": name, "endpoint": f"/{name}s", "schema": schema, **more},
        )
        for name, schema, more in (("User", USER, extensions), ("Group", GROUP, {}))
    ]


def schemas(rt: Runtime) -> list[Json]:
    return [_described(rt, "Schema", f"Schemas/{each['id']}", each) for each in _schemas()]


def one_of(resources: list[Json], key: str, kind: str) -> Json:
    for resource in resources:
        if resource["id"] == key:
            return resource
    raise protocol.not_found(kind)


def _described(rt: Runtime, kind: str, path: str, attributes: Json) -> Json:
    meta = {"resourceType": kind, "location": protocol.location(rt, path)}
    return attributes | {"schemas": [f"{_CORE}:{kind}"], "meta": meta}


@cache
def _schemas() -> list[Json]:
    import scim2_models

    from app.services.scim import user_model

    models = (user_model.User, user_model.EnterpriseUser, scim2_models.Group)
    user, enterprise, group = (model.to_schema().model_dump(mode="json") for model in models)
    user["attributes"] = [each for each in user["attributes"] if each["name"] != "password"]
    members = next(each for each in group["attributes"] if each["name"] == "members")
    parts = {each["name"]: each for each in members["subAttributes"]}
    # A group holds only users, and keeps nothing of a member but the ID.
    parts["$ref"]["referenceTypes"] = parts["type"]["canonicalValues"] = ["User"]
    parts["display"]["mutability"] = "readOnly"
    return [user, enterprise, group]
