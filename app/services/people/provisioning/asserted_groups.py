"""What an assertion's groups state about a user, and why they may match no permission group."""

from datetime import datetime

from app.models import User
from app.saml.checks import Findings
from app.schemas.options import Options
from app.services.base.connection_policy import ConnectionPolicy
from app.services.people.access import statements
from app.services.people.access.statements import Statement
from app.text import clip


def statement(
    user: User | None,
    sent: list[str],
    options: Options,
    findings: Findings,
    *,
    began_at: datetime,
    now: datetime,
) -> Statement:
    """Empty if the assertion says nothing of groups, nothing new, or nothing up to date."""
    if not (sent or options.attribute_defaults.groups):
        return {}
    names = sorted(set(sent))
    if user:
        has_yielded = user.group_source == "directory" and "groups" not in options.ignore_updates
        if names == user.asserted_groups and not has_yielded:
            return {}
        # Or someone could keep a response from before their demotion, and undo it.
        if any(at and began_at < at for at in (user.group_stated_at, user.last_sso_at)):
            findings.warn("The groups were ignored, as newer ones came after this sign-in began.")
            return {}
    return statements.groups_from_assertion(names, now)


def warn_if_none_match(
    sent: list[str], policy: ConnectionPolicy, options: Options, findings: Findings
) -> None:
    sent = sent or options.attribute_defaults.groups or []
    if sent and {options.group_mapping.get(n, n) for n in sent}.isdisjoint(policy.group_names):
        findings.warn(_why_no_match(sent, policy, options))


def _why_no_match(sent: list[str], policy: ConnectionPolicy, options: Options) -> str:
    known = {name.lower(): name for name in (*options.group_mapping, *policy.group_names)}
    outcome = f'so the default, "{policy.default_group}", applies'
    for value in sent:
        if value not in options.group_mapping and (near := known.get(value.lower())):
            return (
                f'The group "{value}" differs from "{near}" only in letter case, {outcome}. '
                "Correct it at the IdP, or add it to group_mapping."
            )
    fix = f"Add one to group_mapping, or send one of {', '.join(policy.group_names)}."
    for separator in ",;|":
        if any(part.strip().lower() in known for v in sent[:20] for part in v.split(separator)[1:]):
            fix = f'If that is several groups in one value, set group_separator: "{separator}".'
    return (
        f"No group sent ({clip(', '.join(sent[:20]))}) matches a permission group, {outcome}. {fix}"
    )
