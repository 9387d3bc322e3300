"""The SSO configuration, and its test."""

from datetime import datetime
from typing import Annotated, Any, Literal

from pydantic import BaseModel, Field, StrictBool, model_validator

from app.schemas.access import AccessChange
from app.schemas.common import CheckView, Difference, Input, Output
from app.schemas.options import Endpoint, Identifier, Options
from app.terms import Method, means_sso

CertificateText = Annotated[
    str | None,
    Field(
        description="The IdP's signing certificate, or several, as PEM or base64.",
        examples=["-----BEGIN CERTIFICATE-----\nMIIC…\n-----END CERTIFICATE-----\n"],
    ),
]
SsoUrl = Annotated[Endpoint | None, Field(examples=["https://idp.example.com/adfs/ls/"])]
Issuer = Annotated[
    Identifier | None, Field(examples=["http://idp.example.com/adfs/services/trust"])
]
OptionsInput = Annotated[
    str | dict[str, Any] | None,
    Field(
        description="YAML text, kept with its comments, or an object.",
        examples=["attribute_mapping:\n  login_id: $NameID\n"],
    ),
]


class CertificateView(Output):
    sha256: str
    subject: str = Field(examples=["CN=ADFS Signing - idp.example.com"])
    not_after: datetime


class ServiceProviderView(BaseModel):
    entity_id: str = Field(examples=["https://sso.example.com/saml/metadata"])
    acs_url: str = Field(examples=["https://sso.example.com/saml/saml_login_response"])
    slo_url: str = Field(examples=["https://sso.example.com/saml/slo"])
    metadata_url: str = Field(examples=["https://sso.example.com/saml/metadata"])
    certificate: str | None
    certificate_not_after: datetime | None


class ConfigView(BaseModel):
    certificate: CertificateText
    sso_url: SsoUrl
    issuer: Issuer
    options: str = Field(description="YAML, with a mask in place of the private key.")
    authentication_method: Method
    revision: int
    active_revision: int | None
    is_tested: bool = Field(description="Whether `activate` will take the draft without `force`.")
    needs_confirmation: bool = Field(
        False,
        description="Whether it holds edits by a set-up link's holder. If so, `activate` needs "
        "this revision in `If-Match`.",
    )
    differences: list[Difference] = Field(description="From the active revision to the draft.")
    effective_options: Options
    certificates: list[CertificateView]
    service_provider: ServiceProviderView
    access_changes: list[AccessChange] = Field(
        [],
        description="What this request does to people's groups and access. If it does nothing to "
        "them while the connection is on, what activating the draft would do.",
    )
    warnings: list[str]

    @property
    def is_on(self) -> bool:
        return means_sso(self.authentication_method)


class ConfigPatch(Input):
    certificate: CertificateText = None
    sso_url: SsoUrl = None
    issuer: Issuer = None
    options: OptionsInput = None

    @model_validator(mode="before")
    @classmethod
    def _drop_read_only_fields(cls, given: object) -> object:
        """What GET gave may be put back."""
        if not isinstance(given, dict):
            return given
        read_only = ConfigView.model_fields.keys() - cls.model_fields.keys()
        return {key: value for key, value in given.items() if key not in read_only}


class ConfigPut(ConfigPatch):
    certificate: CertificateText
    sso_url: SsoUrl
    issuer: Issuer


class MetadataImport(Input):
    url: Endpoint | None = Field(
        None,
        description="Saved as `identity_provider.metadata_url`. By default, the draft's own.",
        examples=["https://idp.example.com/metadata.xml"],
    )
    entity_id: Identifier | None = Field(None, description="As in the query, which wins.")


class Activation(Input):
    force: StrictBool = Field(False, description="Go ahead with no passed test. This is logged.")


class Deactivation(Input):
    notify: StrictBool = Field(True, description="Mail people that passwords are back.")
    disable_dormant: StrictBool = Field(
        False, description="First disable those whom `switch-preview` counts as `dormant`."
    )


class SwitchPreview(BaseModel):
    to: Method
    mailed: int
    signed_out: int
    can_mail: bool = Field(True, description="If false, mail is only saved in the data folder.")
    admins: int = Field(0, description="Users in an admin group who may sign in today.")
    tested_admin: str | None = Field(None, description="A login that a test showed to be an admin.")
    tested_login: str | None = Field(None, description="The login in the latest passed test.")
    unlike_logins: int = Field(0, description="Users whose login the IdP seems not to send.")
    linkable: int = Field(0, description="How many of those `link_by_email` can link.")
    dormant: int = Field(
        0, description="Users who may sign in, but have not come through the IdP lately."
    )
    dormant_admins: int = 0
    dormant_since: datetime | None = Field(
        None, description="30 days ago, or when SSO was switched on if that is later."
    )
    access_changes: list[AccessChange] = Field([], description="What the switch does at once.")
    unmapped_groups: dict[str, int] = Field(
        {},
        description="Groups that the IdP seems never to give, each with the number of people who "
        "would lose it at their next sign-in.",
    )
    warnings: list[str] = []

    @property
    def turns_on(self) -> bool:
        return means_sso(self.to)


class RevisionView(Output):
    revision: int = Field(validation_alias="id")
    created_at: datetime
    created_by: str
    certificate: str | None
    sso_url: str | None
    issuer: str | None
    options: str


class TrialLink(BaseModel):
    id: str
    url: str = Field(description="Open this in a browser. It works for one sign-in.")


class TrialUser(BaseModel):
    """The user as a real sign-in would leave them."""

    id: int | None = Field(description="Null if the user would be created.")
    login_id: str
    firstname: str
    lastname: str
    name: str
    email: str
    permission_group: str
    status: Literal["active"] = "active"
    is_admin: bool
    linked_from: str | None = Field(None, description="The login that `link_by_email` replaces.")


class TrialReport(BaseModel):
    id: str
    status: Literal["pending", "passed", "failed", "expired"]
    revision: int
    reference: str | None = None
    checks: list[CheckView] = []
    name_id: str | None = None
    attributes: dict[str, list[str]] = {}
    verified: bool = Field(False, description="If false, `attributes` are only claimed.")
    user: TrialUser | None = None
    session_expires_at: datetime | None = None
    session_seconds: int | None = None
    warnings: list[str] = []
