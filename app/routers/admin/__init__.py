"""The admin API. The guard is on this router, so no route under it can be left open."""

from fastapi import APIRouter, Depends

from app.routers.admin import (
    access,
    api_tokens,
    applications,
    config,
    connections,
    duplicates,
    import_export,
    permission_groups,
    records,
    setup_links,
    status,
    users,
    webhooks,
)
from app.web import guards

router = APIRouter(dependencies=[Depends(guards.admin)])
_SET_UP = (config, connections, setup_links)
# /users/export must be tried before /users/{user_id}.
_PEOPLE = (import_export, users, duplicates, permission_groups, access)
for area in (*_SET_UP, *_PEOPLE, applications, api_tokens, webhooks, records, status):
    router.include_router(area.router)
