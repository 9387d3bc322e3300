"""The SSO configuration: its draft, its test, and the switch."""

import re
from typing import Annotated

from fastapi import APIRouter, Depends, Header, Query, Request, Response

from app.schemas.common import Line, Page, PageQuery, RowId
from app.schemas.config import (
    Activation,
    ConfigPatch,
    ConfigPut,
    ConfigView,
    Deactivation,
    MetadataImport,
    RevisionView,
    SwitchPreview,
    TrialLink,
    TrialReport,
)
from app.schemas.options import Identifier
from app.services.setup.connections import switching
from app.services.setup.drafts import config_tests, config_view, drafts, metadata_import
from app.services.setup.drafts.drafts import DraftEdit
from app.web.connection_routes import Slug, for_each
from app.web.guards import Admin
from app.web.request import Rt, sso_offered

_routes = APIRouter(tags=["Configuration"], dependencies=[Depends(sso_offered)])

_FILE_BODY = {
    "requestBody": {
        "required": True,
        "content": {"application/octet-stream": {"schema": {"type": "string", "format": "binary"}}},
    }
}


async def _if_revision(
    if_match: Annotated[str | None, Header(description="The ETag that GET gave.")] = None,
) -> frozenset[int] | None:
    if if_match is None or if_match.strip() == "*":
        return None
    tags = (re.fullmatch(r'(?:W/)?"?([0-9]{1,18})"?', tag.strip()) for tag in if_match.split(","))
    return frozenset(int(tag[1]) for tag in tags if tag)


IfRevision = Annotated[frozenset[int] | None, Depends(_if_revision)]


async def _edit(
    slug: Slug,
    actor: Admin,
    if_revision: IfRevision,
    dry_run: Annotated[bool, Query(description="Answer as if saved, but save nothing.")] = False,
) -> DraftEdit:
    return DraftEdit(slug, actor, if_revision, dry_run)


Editing = Annotated[DraftEdit, Depends(_edit)]
EntityId = Annotated[
    Identifier | None,
    Query(description="Which IdP to take from an aggregate. By default, the draft's `issuer`."),
]


def _tagged(response: Response, view: ConfigView) -> ConfigView:
    response.headers["ETag"] = f'"{view.revision}"'
    return view


@_routes.get("")
async def show_draft(rt: Rt, slug: Slug, response: Response) -> ConfigView:
    """The draft, with what follows from it. Only `activate` changes how people sign in."""
    return _tagged(response, await config_view.show_draft(rt, slug))


@_routes.put("")
async def replace_draft(given: ConfigPut, rt: Rt, edit: Editing, response: Response) -> ConfigView:
    """Replace all four fields. Putting back what GET gave changes nothing."""
    return _tagged(response, await metadata_import.edit_and_fill(rt, dict(given), edit))


@_routes.patch("")
async def change_draft(given: ConfigPatch, rt: Rt, edit: Editing, response: Response) -> ConfigView:
    """Replace the fields that are given."""
    changes = {name: getattr(given, name) for name in given.model_fields_set}
    return _tagged(response, await metadata_import.edit_and_fill(rt, changes, edit))


@_routes.put("/options", openapi_extra=_FILE_BODY)
async def put_options(request: Request, rt: Rt, edit: Editing, response: Response) -> ConfigView:
    """Replace the options with a YAML file, sent as the raw body."""
    changes = {"options": await request.body()}
    return _tagged(response, await metadata_import.edit_and_fill(rt, changes, edit))


@_routes.put("/certificate", openapi_extra=_FILE_BODY)
async def put_certificate(
    request: Request, rt: Rt, edit: Editing, response: Response
) -> ConfigView:
    """Replace the IdP's certificates with a PEM, base64 or DER file, sent as the raw body."""
    changes = {"certificate": await request.body()}
    return _tagged(response, await drafts.edit_draft(rt, changes, edit))


@_routes.put("/idp-metadata", openapi_extra=_FILE_BODY)
async def put_metadata(
    request: Request, rt: Rt, edit: Editing, response: Response, entity_id: EntityId = None
) -> ConfigView:
    """Fill the draft from the IdP's metadata file, sent as the raw body."""
    view = await metadata_import.import_file(rt, await request.body(), edit, entity_id=entity_id)
    return _tagged(response, view)


@_routes.post("/idp-metadata")
async def fetch_metadata(
    rt: Rt,
    edit: Editing,
    response: Response,
    given: MetadataImport | None = None,
    entity_id: EntityId = None,
) -> ConfigView:
    """Fill the draft from the IdP's metadata URL."""
    given = given or MetadataImport()
    view = await metadata_import.import_url(rt, given.url, edit, entity_id or given.entity_id)
    return _tagged(response, view)


@_routes.post("/refresh")
async def refresh_certificates(rt: Rt, slug: Slug, actor: Admin, response: Response) -> ConfigView:
    """Re-read the live `metadata_url` now, as the schedule would."""
    await metadata_import.refresh(rt, slug, actor)
    return _tagged(response, await config_view.show_draft(rt, slug))


@_routes.post("/test")
async def create_test(rt: Rt, slug: Slug, actor: Admin) -> TrialLink:
    """Opening `url` runs one real sign-in against the draft. It makes no user and no session."""
    return await config_tests.create(rt, slug, actor)


@_routes.get("/test/{test_id}")
async def show_test(test_id: Line, rt: Rt, slug: Slug) -> TrialReport:
    """A test's report."""
    return await config_tests.get_report(rt, slug, test_id)


@_routes.get("/switch-preview")
async def preview_switch(rt: Rt, slug: Slug) -> SwitchPreview:
    """What a switch to the other method would do, and what to put right first."""
    return await switching.preview(rt, slug)


@_routes.post("/activate")
async def activate(
    rt: Rt,
    slug: Slug,
    actor: Admin,
    if_revision: IfRevision,
    response: Response,
    given: Activation | None = None,
) -> ConfigView:
    """Make the draft live and the method `saml`. 409 `test_required` unless it passed a test.

    409 `confirmation_required` if a set-up link's holder has edited it and `If-Match` is absent.
    """
    force = given is not None and given.force
    return _tagged(
        response, await switching.activate(rt, slug, actor, force=force, revision=if_revision)
    )


@_routes.post("/deactivate")
async def deactivate(
    rt: Rt, slug: Slug, actor: Admin, response: Response, given: Deactivation | None = None
) -> ConfigView:
    """Back to passwords or, for a further connection, off. The configuration is kept."""
    return _tagged(response, await switching.deactivate(rt, slug, actor, given))


@_routes.get("/revisions")
async def list_revisions(
    query: Annotated[PageQuery, Query()], rt: Rt, slug: Slug
) -> Page[RevisionView]:
    """Every saved revision, newest first."""
    return await drafts.list_revisions(rt, slug, query)


@_routes.get("/revisions/{revision}")
async def show_revision(revision: RowId, rt: Rt, slug: Slug) -> RevisionView:
    """One revision."""
    return await drafts.get_revision(rt, slug, revision)


@_routes.post("/revisions/{revision}/restore")
async def restore_revision(
    revision: RowId, rt: Rt, edit: Editing, response: Response
) -> ConfigView:
    """Copy an earlier revision to the draft."""
    return _tagged(response, await drafts.restore_revision(rt, revision, edit))


router = for_each(_routes, "/admin/sso-config", "/admin/connections/{slug}/sso-config")
