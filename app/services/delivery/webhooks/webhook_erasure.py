"""Taking a deleted person's details out of deliveries. A body keeps its shape and the user's ID."""

from sqlalchemy import select

from app.database.transaction import Db
from app.models.webhook import Delivery
from app.terms import PROFILE_FIELDS, Json

_PERSONAL = dict.fromkeys(PROFILE_FIELDS, "")


async def forget(db: Db, user_id: int) -> None:
    for delivery in await db.scalars(select(Delivery).where(Delivery.user_id == user_id)):
        delivery.data = without_details(delivery.data)


def without_details(data: Json) -> Json:
    changes = [each for each in data["changes"] if each["field"] not in _PERSONAL]
    return data | {"user": data["user"] | _PERSONAL, "changes": changes}
