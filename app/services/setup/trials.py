"""The test: a true sign-in against the draft, which makes no user and no session.

People and the API call it a test. The code says "trial", to tell it from the test suite.
"""

import secrets
from copy import deepcopy
from dataclasses import replace
from datetime import datetime

from sqlalchemy import select

from app import tokens
from app.database.transaction import Db
from app.errors import ConfigIncomplete, InvalidResponse, NotFound
from app.models import PendingRequest, Trial, User
from app.saml.bindings import Outgoing
from app.saml.checks import Findings, Refusal
from app.saml.trust import VerifiedAssertion
from app.schemas.config import TrialLink, TrialReport, TrialUser
from app.schemas.setup_links import HoldersReport
from app.services.base import events
from app.services.base.connections import Remit, load_connection
from app.services.base.events import Actor
from app.services.base.runtime import Runtime
from app.services.config.configuration import Config
from app.services.people.vouching import provisioning
from app.services.people.vouching.identity import (
    Identity,
    missing_attributes,
    read_identity,
    read_login,
)
from app.services.setup import link_trials, setup_links
from app.services.sso import authn_requests
from app.services.sso.attempts import Attempt, Named, Verified
from app.services.sso.authn_requests import Browser
from app.terms import Json


def require_complete(config: Config) -> None:
    if config.missing_fields:
        raise ConfigIncomplete(f"The draft has no {', '.join(config.missing_fields)}.")


async def create(rt: Runtime, slug: str, actor: Actor, setup_link: str | None = None) -> TrialLink:
    trial_id, secret = secrets.token_hex(8), tokens.new_token("test")
    async with rt.database.write() as db:
        draft = await rt.configs.load(db, (await load_connection(db, slug)).draft_revision)
        require_complete(draft)
        db.add(
            Trial(
                id=trial_id,
                connection=slug,
                setup_link=setup_link,
                url_digest=tokens.digest(secret),
                revision=draft.revision,
                fingerprint=draft.fingerprint(),
                status="pending",
                created_by=actor.name,
                expires_at=rt.clock() + authn_requests.LIFETIME,
                report={},
            )
        )
    return TrialLink(id=trial_id, url=f"{rt.settings.base_url}/saml/test/{secret}")


async def begin(rt: Runtime, browser: Browser, secret: str) -> Outgoing:
    async with rt.database.write() as db:
        trial = await db.scalar(select(Trial).where(Trial.url_digest == tokens.digest(secret)))
        if trial is None or not await _is_open(rt, db, trial):
            raise NotFound("This test has been used or has expired. Start another.")
        config = await rt.configs.load(db, trial.revision)
        details = {"trial_id": trial.id, "revision": trial.revision}
        return authn_requests.send(rt, db, config, browser, "test", details)


async def _is_open(rt: Runtime, db: Db, trial: Trial) -> bool:
    if trial.setup_link and not await setup_links.find_live(rt, db, trial.setup_link):
        return False
    return _view(trial, rt.clock()).status == "pending"


async def finish(attempt: Attempt, request: PendingRequest) -> TrialReport:
    rt, outcome = attempt.rt, await _verify(attempt, request)
    async with rt.database.write() as db:
        # One report a test: a second would let its holder probe our decryption.
        trial = await db.get(Trial, request.details["trial_id"], with_for_update=True)
        if trial and await _is_open(rt, db, trial):
            if isinstance(outcome, Refusal):
                trial.status, trial.report = "failed", _failure(db, attempt, outcome)
            elif trial.setup_link:
                await _judge_for_holder(db, attempt, trial, outcome)
            else:
                await _judge(db, attempt, trial, outcome)
            return (holders_view if trial.setup_link else _view)(trial, attempt.now)
        problem = attempt.record_refusal(db, authn_requests.no_such_request()).problem
    raise InvalidResponse("This test is over. Start another.", reference=problem.reference)


async def _verify(attempt: Attempt, request: PendingRequest) -> Verified | Refusal:
    try:
        # First, so that the report tells another browser nothing about a stolen response.
        authn_requests.check_browser(request, attempt.browser, attempt.rt, attempt.findings)
        return await attempt.verify()
    except Refusal as refusal:
        return refusal


async def _judge(db: Db, attempt: Attempt, trial: Trial, verified: Verified) -> None:
    assertion, options, findings = verified.assertion, verified.config.options, attempt.findings
    named = None
    try:
        remit = await attempt.remit(db)
        await attempt.claim(db, assertion)
        _warn_of_idle_duration(verified, findings)
        login_id = read_login(assertion, options, findings)
        known = await provisioning.recognise(db, remit, login_id, assertion, options, findings)
        named = Named(login_id, known)
        identity = read_identity(assertion, options, findings, is_known=named.user is not None)
        user = await _would_be_user(db, attempt, remit, verified, identity, named.user)
    except Refusal as refusal:
        trial.status, report = "failed", _failure(db, attempt, refusal, named)
    else:
        reference = attempt.record(db, f"Revision {trial.revision} passed its test", named)
        trial.status, report = "passed", _report(attempt, reference) | {"user": user.model_dump()}
    trial.report = report | _facts(attempt, assertion)


async def _judge_for_holder(db: Db, attempt: Attempt, trial: Trial, verified: Verified) -> None:
    """The event has the true outcome. The test's own is the one that a new person would have."""
    shown = replace(attempt, findings=deepcopy(attempt.findings))
    await _judge(db, attempt, trial, verified)
    person = await link_trials.judge_as_new(db, shown, verified, attempt.findings)
    truth = _view(trial, attempt.now)
    trial.status = "passed" if person else "failed"
    trial.report = _report(shown, truth.reference) | _facts(shown, verified.assertion)
    trial.report |= link_trials.outcome(person, truth)
    if person:
        await link_trials.tell_admins(db, attempt, trial)


def _facts(attempt: Attempt, assertion: VerifiedAssertion) -> Json:
    return {
        "attributes": attempt.findings.attributes,  # All of them; the event keeps fewer.
        "session_expires_at": assertion.session_expires_at.isoformat(),
        "session_seconds": round((assertion.session_expires_at - attempt.now).total_seconds()),
    }


def _warn_of_idle_duration(verified: Verified, findings: Findings) -> None:
    if verified.config.options.session.duration_seconds and verified.assertion.states_session_end:
        findings.warn(
            "session.duration_seconds has no effect, because the IdP sends SessionNotOnOrAfter, "
            "which always wins. Set the session's length at the IdP."
        )


async def _would_be_user(
    db: Db,
    attempt: Attempt,
    remit: Remit,
    verified: Verified,
    identity: Identity,
    known: User | None,
) -> TrialUser:
    findings, site, options = attempt.findings, attempt.site, verified.config.options
    began_at = attempt.began_at(verified.assertion)
    profile = await provisioning.plan(db, known, identity, remit, options, findings, began_at)
    profile["permission_group"] = await provisioning.plan_group(db, known, profile, remit, options)
    linked_from = None
    if known and provisioning.is_taken_over(known, identity.login_id):
        linked_from = known.login_id
        findings.warn(
            f'"{identity.login_id}" would take over the user "{linked_from}", who has the same '
            f"email, and keep their ID, {known.id}."
        )
    is_admin = site.is_admin_group(profile["permission_group"])
    if remit.is_the_studios and not is_admin:
        findings.warn(
            f"{identity.login_id} would be in the group {profile['permission_group']}, and so "
            "would not be an admin. Have the IdP send an admin group in `groups`, or keep the "
            "admin token at hand."
        )
    if options.autoprovision and (missing := missing_attributes(verified.assertion, options)):
        findings.warn(
            f"The IdP sent no {', '.join(missing)}. A known user can do without, but a new one "
            "would be refused. Have the IdP send a value, or set attribute_defaults."
        )
    if verified.assertion.name_id is None:
        findings.warn(link_trials.NO_NAME_ID)
    more = {"id": known and known.id, "is_admin": is_admin, "linked_from": linked_from}
    return TrialUser.model_validate(profile | more)


def _failure(db: Db, attempt: Attempt, refusal: Refusal, named: Named | None = None) -> Json:
    return _report(attempt, attempt.record_refusal(db, refusal, named).problem.reference)


def _report(attempt: Attempt, reference: str | None) -> Json:
    findings = attempt.findings
    return events.details_of(findings) | {"reference": reference, "verified": findings.verified}


def _view(trial: Trial, now: datetime) -> TrialReport:
    status = "expired" if trial.status == "pending" and trial.expires_at <= now else trial.status
    fields = {"id": trial.id, "status": status, "revision": trial.revision}
    report = TrialReport.model_validate(trial.report | fields)
    report.warnings += trial.report.get("admins_warnings", [])
    return report


def holders_view(trial: Trial, now: datetime) -> HoldersReport:
    report = _view(trial, now)
    stored = trial.report
    safe = {"user": None, "person": stored.get("person"), "warnings": stored.get("warnings", [])}
    return HoldersReport.model_validate(report.model_dump() | safe)


async def get_report(rt: Runtime, slug: str, trial_id: str) -> TrialReport:
    async with rt.database.read() as db:
        if (trial := await db.get(Trial, trial_id)) and trial.connection == slug:
            return _view(trial, rt.clock())
    raise NotFound("There is no such test.")


async def latest_report(rt: Runtime, slug: str) -> TrialReport | None:
    async with rt.database.read() as db:
        trial = await db.scalar(
            select(Trial).where(Trial.connection == slug).order_by(Trial.expires_at.desc()).limit(1)
        )
        return _view(trial, rt.clock()) if trial else None
