"""The inputs of verification (`Trust`) and its results."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime, timedelta

from app.saml.certificates import Certificate
from app.saml.keys import KeyPair

MAX_CLOCK_SKEW = timedelta(hours=1)


@dataclass(frozen=True, slots=True)
class Trust:
    issuer: str
    certificates: tuple[Certificate, ...]
    entity_id: str
    acs_url: str
    slo_url: str = ""
    decryption_keys: tuple[KeyPair, ...] = ()
    want_assertions_signed: bool = False
    want_assertions_encrypted: bool = False
    allow_legacy_algorithms: bool = False
    strict_profile: bool = False
    clock_skew: timedelta = timedelta(seconds=60)
    session_duration: timedelta | None = None
    authn_contexts: tuple[str, ...] = ()


@dataclass(frozen=True, slots=True)
class NameId:
    """A subject's name, untrimmed, because logout must give it back exactly."""

    value: str
    format: str | None = None
    name_qualifier: str | None = None
    sp_name_qualifier: str | None = None
    sp_provided_id: str | None = None


@dataclass(frozen=True, slots=True)
class VerifiedAssertion:
    """Made only by `verify_response`. No other type reaches provisioning."""

    id: str
    issuer: str
    issued_at: datetime
    name_id: NameId | None
    session_indexes: tuple[str, ...]
    attributes: Mapping[str, tuple[str, ...]]
    session_expires_at: datetime
    remember_until: datetime
    """After this no setting could make it valid again, so its replay record can be deleted."""
    states_session_end: bool = False
    """Whether `session_expires_at` is the IdP's own SessionNotOnOrAfter."""
    authn_instant: datetime | None = None
    authn_context: str | None = None
    """Its AuthnContextClassRef."""
    authn_methods: tuple[str, ...] = ()
    """What Entra ID and AD FS list in `authnmethodsreferences`."""
