"""What an operator asks first: how people sign in, and whether anything needs attention."""

from app import __version__
from app.schemas.status import MailBacklog, StatusView
from app.services.base.runtime import Runtime
from app.services.delivery.mail import outbox
from app.services.operation import token_health
from app.services.operation.live_connections import survey
from app.services.setup.drafts import config_view
from app.terms import method_for


async def describe(rt: Runtime) -> StatusView:
    async with rt.database.read() as db:
        found = await survey(rt, db)
        warnings = []
        # Warn only about the live revision, since a draft affects no one yet.
        if found.active and found.is_on:
            live = await config_view.describe(rt, db, found.site, found.own, found.active)
            warnings += live.warnings
        tokens = await token_health.survey(db, rt.clock())
        warnings += await token_health.warnings(db, found.site, tokens, rt.clock())
    backlog, troubled = await outbox.troubled(rt)
    warnings += found.further.warnings
    if troubled:
        warnings.append(f"Some mail has not been delivered: {troubled[0].last_error}")
    return StatusView(
        version=__version__,
        authentication_method=method_for(sso_is_on=found.is_on),
        active_revision=found.own.active_revision,
        draft_revision=found.own.draft_revision,
        certificates=found.own_certificates + found.further.certificates,
        directories=[each.status for each in tokens.directories],
        mail=MailBacklog(**backlog),
        warnings=warnings,
    )
