"""Acting on undelivered mail."""

from fastapi import APIRouter, Response

from app.routers.console.entry import Visiting
from app.schemas.common import RowId
from app.services.delivery.mail import outbox

router = APIRouter(prefix="/console/mail")


@router.post("/retry")
async def retry_all_mail(at: Visiting) -> Response:
    await outbox.retry_all(at.rt, at.actor)
    return at.go("?done=mailed")


@router.post("/{mail_id}/retry")
async def retry_mail(mail_id: RowId, at: Visiting) -> Response:
    await outbox.retry(at.rt, mail_id, at.actor)
    return at.go("?done=mailed")
