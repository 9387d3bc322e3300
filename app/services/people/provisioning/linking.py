"""`link_by_email`: an unknown login takes over its connection's one user with its email."""

from collections.abc import Sequence

from sqlalchemy import ColumnElement, bindparam, exists, select
from sqlalchemy.orm import aliased

from app.database.batchable import BatchableDb
from app.database.prepared import Prepared
from app.models import DirectoryUser, Site, User
from app.models.base import unindexed
from app.models.user import MAY_SIGN_IN, match_key
from app.saml.checks import Findings
from app.services.base.connection_policy import ConnectionPolicy
from app.terms import DEFAULT_CONNECTION

_WITH_EMAIL = (
    select(User)
    .where(User.email_key == bindparam("key"), unindexed(User.connection) == bindparam("slug"))
    .order_by(User.id)
    .limit(2)
)
_BY_EMAIL = Prepared(_WITH_EMAIL)
_BY_EMAIL_LOCKED = Prepared(_WITH_EMAIL.with_for_update(key_share=True))


async def find_user(
    db: BatchableDb,
    policy: ConnectionPolicy,
    login_id: str,
    email: str,
    findings: Findings,
    *,
    lock: bool,
) -> User | None:
    """Whom this login may take over. Of two that ask at once, the lock lets one have them."""
    rows = await db.run(
        _BY_EMAIL_LOCKED if lock else _BY_EMAIL, key=match_key(email), slug=policy.slug
    )
    if not (holders := [User.from_row(row) for row in rows]):
        return None
    for user in holders:
        if user.login_key == match_key(login_id):
            return user  # Their other tab got there first.
    if obstacle := _obstacle(holders, email, policy):
        findings.warn(
            f'"{login_id}" was not linked by email to "{holders[0].login_id}", {obstacle}. If '
            "they are one person, give that user this login, or merge the two."
        )
        return None
    return holders[0]


def _obstacle(holders: Sequence[User], email: str, policy: ConnectionPolicy) -> str | None:
    user = holders[0]
    if len(holders) > 1:
        return "who shares that email with another user"
    if email.isascii() != user.email.isascii():  # The Kelvin sign lower-cases to "k".
        return "whose email only looks the same"
    if user.status not in MAY_SIGN_IN:
        return f"who is {user.status}"
    if not policy.covers(user.login_id):
        return "whose domain was removed"
    if policy.site.is_admin_group(user.permission_group):
        return "who is an admin"
    if not user.is_new_to_sso:
        return f"who {'has' if user.last_sso_at else 'may have'} signed in by SSO before"
    return None


def is_linkable(site: Site) -> ColumnElement[bool]:
    """The same rules, for counting. A user whom SCIM manages is renamed by SCIM alone."""
    other = aliased(User)
    return (
        (User.email_key != "")
        & ~exists().where(
            other.email_key == User.email_key,
            unindexed(other.connection) == unindexed(User.connection),
            other.id != User.id,
        )
        & (User.connection == DEFAULT_CONNECTION)
        & User.status.in_(MAY_SIGN_IN)
        & User.permission_group.not_in(site.admin_groups)
        & User.is_new_to_sso
        & ~exists().where(DirectoryUser.user_id == User.id)
    )
