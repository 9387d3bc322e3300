"""The Authentication page: connect the IdP, test it, map what it sends, and set the options."""

from fastapi import APIRouter, Depends, Response

from app.errors import NotFound, Problem
from app.routers.console.connections import home_of, place_of
from app.routers.console.entry import ConsoleVisit, Visiting
from app.saml.certificates import hide_private_keys
from app.schemas.common import PageQuery, RowId
from app.schemas.config import ConfigView
from app.services.delivery.mail import outbox
from app.services.setup.connections import switching
from app.services.setup.drafts import config_tests, config_view, draft_form, drafts, mapping
from app.services.setup.drafts.drafts import DraftEdit
from app.web import pages
from app.web.connection_routes import Slug, for_each
from app.web.draft_pages import SHOWN_IN_PLACE, certificate_file
from app.web.draft_posts import DraftPost
from app.web.request import sso_offered

_PATH = "/authentication"
_routes = APIRouter()
_sso = APIRouter(dependencies=[Depends(sso_offered)])


def _base(at: ConsoleVisit, slug: str) -> str:
    """Every action and link of the page starts with this."""
    return f"{at.rt.settings.base_path}/console{home_of(slug)}{_PATH}"


async def _page(
    at: ConsoleVisit,
    slug: str,
    problem: Problem | None = None,
    *,
    done: str | None = None,
    draft: ConfigView | None = None,
    post: DraftPost | None = None,
) -> Response:
    rt = at.rt
    backlog, troubled_mail = await outbox.troubled(rt)
    mail = {"backlog": backlog, "troubled_mail": troubled_mail, "done": done}
    if not rt.settings.available:
        return at.page("unavailable", None, **mail)
    draft = draft or await config_view.show_draft(rt, slug)
    note = "(enter the private key again)"
    edits = {n: hide_private_keys(text, note) for n, text in post.unsaved.items()} if post else {}
    meanwhile = None
    if post and post.revision is not None and post.revision != draft.revision:
        meanwhile = await drafts.compare(rt, slug, post.revision, draft.revision)
    return at.page(
        "authentication",
        problem,
        base=_base(at, slug),
        **await place_of(at, slug),
        draft=draft,
        values=draft_form.values_of(draft, draft.effective_options) | edits,
        has_edits=bool(edits),
        meanwhile=meanwhile,
        report=await config_tests.latest_report(rt, slug),
        offer=await mapping.offer(rt, slug, draft.effective_options),
        preview=await switching.preview(rt, slug),
        revisions=(await drafts.list_revisions(rt, slug, PageQuery(limit=10))).items,
        now=rt.clock(),
        **mail,
    )


def _post(at: ConsoleVisit, slug: str) -> DraftPost:
    return DraftPost(at.rt, slug, at.actor, at.form, at.files.get("file"))


@_routes.get(_PATH)
async def show(at: Visiting, slug: Slug, done: str | None = None) -> Response:
    return await _page(at, slug, done=done)


@_sso.post("/draft")
async def save_draft(at: Visiting, slug: Slug) -> Response:
    return await _save(at, slug, must_import=False)


@_sso.post("/import")
async def import_metadata(at: Visiting, slug: Slug) -> Response:
    return await _save(at, slug, must_import=True)


async def _save(at: ConsoleVisit, slug: str, *, must_import: bool) -> Response:
    post = _post(at, slug)
    try:
        draft = await post.save(must_import=must_import)
    except SHOWN_IN_PLACE as problem:
        return await _page(at, slug, problem, post=post)
    return await _page(at, slug, done="imported" if post.has_imported else "saved", draft=draft)


@_sso.post("/test")
async def run_test(at: Visiting, slug: Slug) -> Response:
    post = _post(at, slug)
    try:
        await post.save()
        link = await config_tests.create(at.rt, slug, at.actor)
    except SHOWN_IN_PLACE as problem:
        return await _page(at, slug, problem, post=post)
    return pages.go_to(at.rt.settings, link.url)


@_sso.get("/revisions/{number}")
async def compare(number: RowId, at: Visiting, slug: Slug) -> Response:
    return await _comparison(at, slug, number)


async def _comparison(
    at: ConsoleVisit, slug: str, number: int, problem: Problem | None = None
) -> Response:
    draft = await config_view.show_draft(at.rt, slug)
    return at.page(
        "revision",
        problem,
        base=_base(at, slug),
        **await place_of(at, slug),
        draft=draft,
        revision=await drafts.get_revision(at.rt, slug, number),
        comparison=await drafts.compare(at.rt, slug, draft.revision, number),
    )


@_sso.post("/revisions/{number}/restore")
async def restore(number: RowId, at: Visiting, slug: Slug) -> Response:
    try:
        await drafts.restore_revision(at.rt, number, DraftEdit(slug, at.actor, at.if_revision))
    except SHOWN_IN_PLACE as problem:
        return await _comparison(at, slug, number, problem)
    return at.go(f"{home_of(slug)}{_PATH}?done=restored")


@_sso.get("/certificate.pem")
async def our_certificate(at: Visiting, slug: Slug) -> Response:
    if pem := (await config_view.show_draft(at.rt, slug)).service_provider.certificate:
        return certificate_file(pem)
    raise NotFound("The draft has no service_provider.private_key, and so no certificate.")


_routes.include_router(_sso, prefix=_PATH)
router = for_each(_routes, "/console", "/console/connections/{slug}")
router.include_router(_sso, prefix="/console")  # Where the first release had them.
