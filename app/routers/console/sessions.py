"""The Sessions page."""

from contextlib import suppress
from urllib.parse import urlencode

from fastapi import APIRouter, Request, Response

from app.errors import NotFound
from app.routers.console.entry import Visiting
from app.schemas.common import Line
from app.schemas.sessions import SessionQuery
from app.services.sessions import admin_sessions
from app.web.forms import filled, parse_form

router = APIRouter(prefix="/console/sessions")


@router.get("")
async def list_sessions(request: Request, at: Visiting) -> Response:
    filters = filled(request)
    done, query = filters.pop("done", None), parse_form(SessionQuery, filters)
    found = await admin_sessions.list_sessions(at.rt, query)
    return at.page("sessions", found=found, filters=filters, query=query, done=done)


@router.post("/{session_id}/end")
async def end_session(session_id: Line, request: Request, at: Visiting) -> Response:
    with suppress(NotFound):  # It ended by itself meanwhile.
        await admin_sessions.end_one(at.rt, session_id, at.actor)
    return at.go(f"/sessions?{urlencode(filled(request) | {'done': 'ended'})}")
