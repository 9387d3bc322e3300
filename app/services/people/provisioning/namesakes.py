"""An unknown login with a known email: probably someone who was renamed at the IdP."""

from sqlalchemy import Text, bindparam, select, union_all

from app.database.batchable import BatchableDb
from app.database.prepared import Prepared
from app.models import DirectoryEmail, DirectoryUser, User
from app.models.base import unindexed
from app.models.user import match_key
from app.saml.checks import Findings, Refusal
from app.schemas.options import Options
from app.services.base.connection_policy import ConnectionPolicy
from app.services.people.provisioning.identity import Identity
from app.translation import N_

_KEY = bindparam("key", type_=Text)
_WITH_THE_EMAIL = union_all(
    select(User.id).where(User.email_key == _KEY),
    select(DirectoryEmail.user_id).where(DirectoryEmail.value_key == _KEY),
).subquery()
# Subqueries, since with joins PostgreSQL keeps a plan from when the tables were empty, and scans.
_LOGIN = (
    select(User.login_id)
    .where(User.id == _WITH_THE_EMAIL.c.id, unindexed(User.connection) == bindparam("slug"))
    .scalar_subquery()
)
_IS_PROVISIONED = (
    select(DirectoryUser.is_deleted)
    .where(DirectoryUser.user_id == _WITH_THE_EMAIL.c.id)
    .scalar_subquery()
    .is_(False)
    .label("is_provisioned")
)
_FIRST = Prepared(
    select(_LOGIN.label("login_id"), _IS_PROVISIONED)
    .select_from(_WITH_THE_EMAIL)
    .where(_LOGIN.is_not(None))
    .order_by(_IS_PROVISIONED.desc())
    .limit(1)
)


async def check(
    db: BatchableDb,
    identity: Identity,
    policy: ConnectionPolicy,
    options: Options,
    findings: Findings,
) -> None:
    """Refuses a second user for someone whom SCIM manages, since it would never remove that one."""
    email, login_id = identity.email, identity.login_id
    if not (identity.has_access and email) or email == options.attribute_defaults.email:
        return
    for namesake in await db.run(_FIRST, key=match_key(email), slug=policy.slug):
        if namesake["is_provisioned"]:
            findings.warn(
                f'The login "{login_id}" matches no user, but its email is that of '
                f'"{namesake["login_id"]}", whom SCIM provisioned.'
            )
            raise _not_yet_provisioned()
        # With link_by_email, that has said why it did not link.
        if options.autoprovision and not options.link_by_email:
            findings.warn(
                f'The new user "{login_id}" has the same email as "{namesake["login_id"]}", and '
                "may be that user renamed. They are kept apart, since only login_id identifies "
                "a user."
            )


def _not_yet_provisioned() -> Refusal:
    return Refusal(
        "user",
        "the login that SCIM provisioned",
        "an unknown login with a SCIM user's email",
        "If they were renamed at the IdP, or are new and have a leaver's address, wait for its "
        "next SCIM cycle, or provision them on demand. Otherwise have it send the same value as "
        "SCIM's userName and as login_id.",
        code="user_not_provisioned",
        public_detail=N_(
            "This site knows your email address under another login. If your login "
            "has just changed, try again later."
        ),
    )
