"""Serving the same routes for every connection, and for the studio's own at shorter paths."""

from typing import Annotated

from fastapi import APIRouter, Depends, Path, Request

from app.schemas.common import SLUG
from app.terms import DEFAULT_CONNECTION


def slug_of(request: Request) -> str:
    slug: str = request.path_params.get("slug", DEFAULT_CONNECTION)
    return slug


async def _slug(request: Request) -> str:
    return slug_of(request)


Slug = Annotated[str, Depends(_slug)]
PathSlug = Annotated[str, Path(pattern=SLUG, examples=["acme"])]


async def check_slug(slug: PathSlug) -> None:
    """Validates it, and puts it in the schema."""


def for_each(router: APIRouter, short: str, long: str) -> APIRouter:
    """The routes under `short` for the studio's connection, and under `long` for any `{slug}`."""
    both = APIRouter()
    both.include_router(router, prefix=short)
    both.include_router(
        router,
        prefix=long,
        dependencies=[Depends(check_slug)],
        generate_unique_id_function=lambda route: f"{route.name}_of_connection",
    )
    return both
