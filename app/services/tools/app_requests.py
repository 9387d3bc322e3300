"""Browser-approved sign-in, for tools that cannot show a SAML form."""

from datetime import timedelta

from sqlalchemy import delete, select

from app import tokens
from app.database.transaction import Db
from app.errors import NotFound
from app.models import AppRequest, User
from app.schemas.clients import AppRequestCreated, AppRequestState
from app.schemas.sessions import SessionView
from app.services.base import audit
from app.services.base.runtime import Runtime
from app.services.tools import tool_sessions
from app.text import clip, one_line
from app.translation import N_

LIFETIME = timedelta(minutes=5)
_GONE = N_("This request was denied, has been used, or is more than five minutes old.")


async def create(
    rt: Runtime, app_name: str, machine_id: str, address: str | None
) -> AppRequestCreated:
    # Two secrets: anyone near the screen sees the approval URL, so it must not yield the token.
    poll_secret, approval_secret = tokens.new_token("poll"), tokens.new_token("approve")
    async with rt.database.write() as db:
        db.add(
            AppRequest(
                poll_digest=tokens.digest(poll_secret),
                approval_digest=tokens.digest(approval_secret),
                app_name=clip(one_line(app_name), 255),
                machine_id=clip(one_line(machine_id), 255),
                address=address,
                expires_at=rt.clock() + LIFETIME,
            )
        )
    url = f"{rt.settings.base_url}/app_session_request/{approval_secret}"
    return AppRequestCreated(sessionRequestId=poll_secret, url=url)


async def _undecided(rt: Runtime, db: Db, approval_secret: str) -> AppRequest:
    waiting = select(AppRequest).where(
        AppRequest.approval_digest == tokens.digest(approval_secret),
        AppRequest.session_id.is_(None),
        AppRequest.expires_at > rt.clock(),
    )
    if request := await db.scalar(waiting.with_for_update()):
        return request
    raise NotFound(
        N_(
            "This request was denied, has been used, or is more than five minutes old. "
            "Sign in from the app again."
        )
    )


async def describe(rt: Runtime, approval_secret: str) -> AppRequest:
    async with rt.database.read() as db:
        return await _undecided(rt, db, approval_secret)


async def decide(
    rt: Runtime, approval_secret: str, session: SessionView, address: str | None, *, approve: bool
) -> AppRequest:
    async with rt.database.write() as db:
        request = await _undecided(rt, db, approval_secret)
        if approve:
            request.session_id = session.id
        else:
            await db.delete(request)
        summary = (
            f"{'Approved' if approve else 'Denied'} {request.app_name} on {request.machine_id}"
        )
        user = await db.get_one(User, session.user.id)
        audit.record(rt, db, "app_sign_in", summary, user=user, address=address)
        return request


async def poll(rt: Runtime, poll_secret: str) -> AppRequestState:
    now = rt.clock()
    is_ours = (AppRequest.poll_digest == tokens.digest(poll_secret)) & (AppRequest.expires_at > now)
    async with rt.database.read() as db:
        request = await db.scalar(select(AppRequest).where(is_ours))
    if request is None:
        raise NotFound(_GONE)
    if request.session_id is None:
        return AppRequestState(approved=False)
    async with rt.database.write() as db:
        session_id = await db.scalar(
            delete(AppRequest).where(is_ours).returning(AppRequest.session_id)
        )
        if session_id and (
            grant := await tool_sessions.grant(rt, db, session_id, request.app_name)
        ):
            login_id = grant.session.user.login_id
            return AppRequestState(approved=True, sessionToken=grant.token, userLogin=login_id)
    raise NotFound(_GONE)
