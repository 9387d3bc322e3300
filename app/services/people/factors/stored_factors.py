"""Which factors a user has."""

from collections.abc import Sequence

from sqlalchemy import Select, delete, exists, select

from app.database.transaction import Db
from app.models import Factor, User
from app.schemas.factors import FactorView
from app.services.delivery.mail import outbox

IS_ENROLLED = exists().where(Factor.user_id == User.id)
"""Recovery codes count, so that losing the secret key leaves no password enough by itself."""
HAS_A_PASSKEY = IS_ENROLLED.where(Factor.kind == "passkey")


async def of(db: Db, user_id: int) -> Sequence[Factor]:
    return (await db.scalars(select(Factor).filter_by(user_id=user_id).order_by(Factor.id))).all()


def views(factors: Sequence[Factor]) -> list[FactorView]:
    return [FactorView.model_validate(each) for each in factors if each.kind != "recovery_code"]


async def delete_all(db: Db, user_ids: Sequence[int] | Select[int], **only: str) -> None:
    theirs = delete(Factor).filter_by(**only).where(Factor.user_id.in_(user_ids))
    await db.execute(theirs, execution_options={"synchronize_session": False})


async def mail_change(db: Db, user: User, change: str) -> None:
    """`mail/factors_changed.txt` has a sentence for each `change`."""
    await outbox.queue(db, "factors_changed", User.id == user.id, db.clock(), {"change": change})
