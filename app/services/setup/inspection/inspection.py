"""Validating a saved response offline, with the ACS's own code."""

import re
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from typing import Literal

from pydantic import BaseModel

from app.models import Connection, Site
from app.saml import keys
from app.saml.checks import Findings, Refusal
from app.saml.document import parse_message
from app.saml.keys import KeyPair
from app.saml.names import SAML
from app.saml.response import unverified_request_id, verify_response
from app.saml.times import format_time, parse_time
from app.saml.trust import Trust, VerifiedAssertion
from app.schemas.common import CheckView
from app.schemas.options import Options
from app.schemas.users import PermissionGroups
from app.services.base.connection_policy import ConnectionPolicy
from app.services.base.site import FIRST_GROUPS
from app.services.config.options_text import OptionsText
from app.services.people.provisioning.asserted_groups import warn_if_none_match
from app.services.people.provisioning.identity import read_identity
from app.services.setup.drafts import service_keys
from app.services.setup.inspection.saved_response import read_saved
from app.terms import DEFAULT_CONNECTION
from app.text import describe_seconds

_INDENTED = re.compile(rb">\r?\n[ \t]+<")
_KEY_IS_IN_THE_SERVICE = (
    "The response is encrypted, and the key never leaves the service. Find this sign-in under "
    "/console/events, or pass --options with a file that holds the key itself."
)


class Inspection(BaseModel):
    valid: bool
    code: str | None = None
    valid_when_issued: bool | None = None
    """Set only for a response that has expired since."""
    name_id: str | None = None
    attributes: dict[str, list[str]] = {}
    session_expires_at: datetime | None = None
    checks: list[CheckView]
    warnings: list[str]


@dataclass(frozen=True, slots=True)
class InspectionInputs:
    """The trust and settings against which a response is validated."""

    trust: Trust
    options: Options
    groups: PermissionGroups | None
    request_id: str | None
    takes_claimed_request: bool
    """With no `request_id`, assume that the response's InResponseTo names a request of ours."""


def decryption_keys(given: OptionsText, now: datetime) -> tuple[KeyPair, ...]:
    """The key in an options file. A masked or generated one exists only in the service."""
    if (key := service_keys.written_key(given)) is None:
        return ()
    certificate = service_keys.own_certificate(given) or keys.self_signed(key, "inspect", now)
    return (KeyPair(key, certificate),)


def inspect(
    saved: bytes, inputs: InspectionInputs, at: datetime | Literal["issued"] | None, now: datetime
) -> Inspection:
    try:
        document = read_saved(saved)
    except Refusal as refusal:
        return _refused(refusal, Findings())
    issued_at = _claimed_issue_time(document) or now
    result = _validate(document, inputs, issued_at if at == "issued" else at or now)
    if at is None and not result.valid and issued_at < now:
        _allow_for_age(result, _validate(document, inputs, issued_at), issued_at, now)

    for check in (each for each in result.checks if not each.passed):
        has_no_key = (
            inputs.options.service_provider.private_key and not inputs.trust.decryption_keys
        )
        if check.name == "decryption" and has_no_key:
            check.advice = _KEY_IS_IN_THE_SERVICE
        if check.name == "signature" and _INDENTED.search(saved):
            result.warnings.append(
                "If a viewer indented this XML, that broke its signature. Save the base64 instead."
            )
    return result


def _claimed_issue_time(document: bytes) -> datetime | None:
    with suppress(Refusal):
        response = parse_message(document)
        assertion = response.find(f"{SAML}Assertion")
        return parse_time((response if assertion is None else assertion).get("IssueInstant", ""))
    return None


def _allow_for_age(
    result: Inspection, when_new: Inspection, issued_at: datetime, now: datetime
) -> None:
    """Reword the checks that fail only from age, which is normal for a saved response."""
    failed_when_new = {check.name for check in when_new.checks if not check.passed}
    for check in result.checks:
        if not check.passed and check.name not in failed_when_new:
            check.advice = (
                f"It was issued {describe_seconds((now - issued_at).total_seconds())} ago, at "
                f"{format_time(issued_at)}, and has expired since, as every saved response does. "
                "Pass --at issued to judge it as it was then."
            )
            result.valid_when_issued = when_new.valid
            result.warnings = when_new.warnings


def _validate(document: bytes, inputs: InspectionInputs, now: datetime) -> Inspection:
    findings, request_id = Findings(), inputs.request_id
    if request_id is None and inputs.takes_claimed_request:
        request_id = unverified_request_id(document)
    try:
        assertion = verify_response(document, inputs.trust, request_id, now, findings)
    except Refusal as refusal:
        return _refused(refusal, findings)
    if request_id is None and not inputs.options.identity_provider.allow_idp_initiated:
        findings.warn("The ACS takes an IdP-initiated response only with allow_idp_initiated.")
    _try_signing_in(assertion, inputs, findings)
    return Inspection(
        valid=True,
        name_id=findings.name_id,
        attributes=findings.attributes,
        session_expires_at=assertion.session_expires_at,
        checks=_checks(findings),
        warnings=findings.warnings,
    )


def _try_signing_in(
    assertion: VerifiedAssertion, inputs: InspectionInputs, findings: Findings
) -> None:
    try:
        person = read_identity(assertion, inputs.options, findings)
    except Refusal as refusal:
        findings.warn(
            f"No one could sign in with this: {refusal.check.found}. {refusal.check.advice}"
        )
        return
    if not person.has_access:
        findings.warn("access is not true, so this person would be refused.")
    site, caveat = Site(**FIRST_GROUPS), "With the permission groups that a new site has: "
    if inputs.groups:
        groups = [group.model_dump() for group in inputs.groups.groups]
        site, caveat = Site(groups=groups, default_group=inputs.groups.default), ""
    policy = ConnectionPolicy(site, Connection(slug=DEFAULT_CONNECTION))
    warn_if_none_match(person.groups, policy, inputs.options, about_groups := Findings())
    for warning in about_groups.warnings:
        findings.warn(caveat + warning)


def _refused(refusal: Refusal, findings: Findings) -> Inspection:
    findings.failed(refusal)
    return Inspection(
        valid=False, code=refusal.code, checks=_checks(findings), warnings=findings.warnings
    )


def _checks(findings: Findings) -> list[CheckView]:
    return [CheckView.model_validate(check) for check in findings.checks]
