"""When each user last came in, and in which language. That is no change, and has no event."""

from datetime import datetime
from typing import Literal

from sqlalchemy import ColumnElement, SQLColumnExpression, and_, bindparam, func, update

from app.database.batchable import BatchableDb
from app.database.prepared import Prepared
from app.languages import Language
from app.models import User

SignInKind = Literal[
    "sign_in", "renewal", "password_sign_in", "passkey_sign_in", "emergency_sign_in"
]
"""As events name it."""

_OF_USER = (
    update(User)
    .where(User.id == bindparam("key"))
    .values(language=func.coalesce(bindparam("said", type_=User.language.type), User.language))
)
_NOW = bindparam("now", type_=User.created_at.type)
_THROUGH_THE_IDP = _OF_USER.values(last_sso_at=_NOW, is_new_to_sso=False)
_WITHOUT_THE_IDP = Prepared(_OF_USER.values(last_sign_in_at=_NOW))
_BY_KIND: dict[SignInKind, Prepared] = {
    "sign_in": Prepared(_THROUGH_THE_IDP.values(last_sign_in_at=_NOW)),
    "renewal": Prepared(_THROUGH_THE_IDP),
}


def note(
    db: BatchableDb, user: User, kind: SignInKind, language: Language | None, now: datetime
) -> None:
    db.defer(_BY_KIND.get(kind, _WITHOUT_THE_IDP).given(key=user.id, said=language, now=now))


def is_unseen_since(moment: datetime | SQLColumnExpression[datetime | None]) -> ColumnElement[bool]:
    """Whether a user has had their access since then, and not used it."""
    times = (User.last_sign_in_at, User.last_sso_at, User.readmitted_at)
    return and_(User.created_at <= moment, *(each.is_(None) | (each <= moment) for each in times))


def combine(user: User, duplicate: User) -> None:
    """What a duplicate did, this person did."""
    for name in ("last_sign_in_at", "last_sso_at"):
        times = (getattr(each, name) for each in (user, duplicate))
        setattr(user, name, max(filter(None, times), default=None))
    user.is_new_to_sso = user.is_new_to_sso and duplicate.is_new_to_sso
    user.language = duplicate.language or user.language
