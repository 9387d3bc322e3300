"""Names that the tables and the API share. Here, a command can have them without SQLAlchemy."""

from typing import Any, Literal

DEFAULT_CONNECTION = "default"
Status = Literal["active", "invited", "revoked", "disabled"]
AccessReason = Literal["disabled", "revoked", "connection_off", "domain_removed", "expired"]
GroupSource = Literal["admin", "assertion", "directory", "default", "unknown"]

Method = Literal["password", "saml"]

Scope = Literal["admin", "read", "site", "scim"]

Json = dict[str, Any]

OutgoingStatus = Literal["queued", "sent", "failed", "cancelled"]

EventType = Literal[
    "user.created",
    "user.updated",
    "user.deleted",
    "user.merged",
    "session.ended",
    "connection.activated",
    "connection.deactivated",
    "certificate.expiring",
    "token.expiring",
]
DeliveryType = Literal[EventType, "webhook.test"]

Outcome = Literal["success", "failure"]

AdminMailKind = Literal[
    "idp_certificate_expiring",
    "our_certificate_expiring",
    "metadata_refresh_failing",
    "setup_test_passed",
    "token_expiring",
    "token_expired",
    "directory_failing",
    "account_reassigned",
]
MailKind = Literal["sso_on", "sso_off", "invitation", "password_reset", AdminMailKind]
