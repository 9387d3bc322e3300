"""Connections: whom each IdP is trusted for."""

from datetime import datetime
from typing import Annotated

from pydantic import BaseModel, Field

from app.schemas.access import AccessChange
from app.schemas.common import SLUG, Input, Line, Moment, Name, Page, PageQuery
from app.terms import ConnectionKind

_OF_DOMAINS = "Its people's logins and emails are in exactly these. A subdomain is another."
Domains = Annotated[
    list[Name],
    Field(min_length=1, max_length=200, description=_OF_DOMAINS, examples=[["acme.example"]]),
]
Groups = Annotated[list[Name], Field(min_length=1, max_length=200, examples=[["Vendor"]])]


class NewConnection(Input):
    slug: str = Field(
        pattern=SLUG, description="Part of its URLs, so it never changes.", examples=["acme"]
    )
    name: Name = Field(examples=["Acme Effects"])
    kind: ConnectionKind = Field("saml", description="`guests` has no IdP, and is on at once.")
    domains: list[Name] = Field(
        [],
        max_length=200,
        description=f"{_OF_DOMAINS} Guests have none.",
        examples=[["acme.example"]],
    )
    expires_at: Moment | None = Field(None, description="When its people's access ends.")
    groups: Groups | None = Field(
        None,
        description="The permission groups that it may grant. By default `Vendor`, or else the "
        "site's default group, but never an admin group.",
    )
    default_group: Name | None = Field(
        None,
        description="One of `groups`. By default, the last in the site's order that is not an "
        "admin group.",
        examples=["Vendor"],
    )


class ConnectionPatch(Input):
    """Fields that are absent or null stay as they are, but a null `expires_at` removes the end."""

    name: Name | None = None
    expires_at: Moment | None = None
    domains: Domains | None = None
    groups: Groups | None = None
    default_group: Name | None = Field(None, examples=["Vendor"])


class ConnectionView(BaseModel):
    slug: str = Field(examples=["acme"])
    name: str = Field(examples=["Acme Effects"])
    kind: ConnectionKind = "saml"
    expires_at: datetime | None = None
    domains: list[str] = Field(examples=[["acme.example"]])
    groups: list[str] = Field(description="Those that it may grant now.", examples=[["Vendor"]])
    default_group: str = Field(examples=["Vendor"])
    is_active: bool
    active_revision: int | None
    draft_revision: int
    users: int
    warnings: list[str]
    access_changes: list[AccessChange] = Field([], description="What a PATCH does to its people.")


class ConnectionQuery(PageQuery):
    cursor: str | None = Field(None, pattern=SLUG, description="The `next` of the page before.")
    q: Line | None = Field(None, description="Part of a slug, name or domain.")


class ConnectionPage(Page[ConnectionView]):
    total: int = Field(description="How many match, on all pages.")
