"""The admins' pages, over the same services as the API."""

from fastapi import APIRouter, Depends

from app.routers.console import (
    access,
    api_tokens,
    applications,
    connections,
    duplicates,
    entry,
    events,
    import_export,
    mail,
    overview,
    permission_groups,
    sessions,
    setup_links,
    sso_settings,
    switching,
    users,
    webhooks,
)

router = APIRouter(include_in_schema=False)
router.include_router(entry.router)
# /users/import must be tried before /users/{user_id}.
_PEOPLE = (import_export, duplicates, users, permission_groups, sessions, access)
_SET_UP = (sso_settings, switching, connections, setup_links)
for area in (overview, *_SET_UP, *_PEOPLE, applications, api_tokens, webhooks, events, mail):
    router.include_router(area.router, dependencies=[Depends(entry.visit)])
