"""What the commands that call the admin API share: their flags, and finding the service."""

import re
from typing import Annotated

import typer

from app.cli.output import Failure
from app.cli.remote import Remote
from app.schemas.common import SLUG
from app.settings import load_settings
from app.terms import DEFAULT_CONNECTION
from app.vault import find_secret

Url = Annotated[str | None, typer.Option(help="The service's URL. By default, SSO_BASE_URL.")]
Token = Annotated[
    str | None, typer.Option(help="By default, SSO_ADMIN_TOKEN or the one in the data folder.")
]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON.")]
Slug = Annotated[str, typer.Option(metavar="SLUG", help="Which connection.")]


def service_at(url: str | None, token: str | None) -> Remote:
    settings = load_settings()
    if not (token := token or find_secret(settings, "admin_token")):
        raise Failure(f"set SSO_ADMIN_TOKEN; there is no {settings.data_dir / 'admin_token'}")
    return Remote(url or settings.base_url, token.strip())


def config_path(slug: str) -> str:
    if not re.fullmatch(SLUG, slug):
        raise Failure("--connection takes a slug: lower-case letters, digits and hyphens")
    own = slug == DEFAULT_CONNECTION
    return "/admin/sso-config" if own else f"/admin/connections/{slug}/sso-config"
