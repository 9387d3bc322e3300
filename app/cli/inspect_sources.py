"""Where `inspect` gets the IdP's settings and our own: files, and the running service."""

from contextlib import suppress
from dataclasses import dataclass, fields
from pathlib import Path

from app import text
from app.cli.admin_api import config_path
from app.cli.output import Failure, read_file, say
from app.cli.remote import Remote
from app.saml.certificates import Certificate, UnreadableCertificate, read_certificates
from app.saml.checks import Refusal
from app.saml.document import read_xml, without_declaration
from app.saml.idp_metadata import UnusableMetadata, read_metadata
from app.saml.names import BINDINGS, MD
from app.schemas.users import PermissionGroups
from app.services.config.options_text import OptionsText, read_options, read_typed_options
from app.terms import DEFAULT_CONNECTION, means_sso


@dataclass(slots=True)
class TrustSettings:
    certificates: tuple[Certificate, ...] = ()
    issuer: str = ""
    entity_id: str = ""
    acs_url: str = ""
    options: OptionsText | None = None
    groups: PermissionGroups | None = None

    def fill_from(self, other: "TrustSettings") -> None:
        for each in fields(self):
            setattr(self, each.name, getattr(self, each.name) or getattr(other, each.name))

    @property
    def missing_flags(self) -> list[str]:
        flags = {
            "--certificate": self.certificates,
            "--issuer": self.issuer,
            "--entity-id": self.entity_id,
            "--acs-url": self.acs_url,
        }
        return [flag for flag, value in flags.items() if not value]


def from_certificate(file: Path) -> TrustSettings:
    try:
        return TrustSettings(read_certificates(read_file(file)))
    except UnreadableCertificate as error:
        raise Failure(f"{file}: {error}") from None


def from_options(file: Path) -> TrustSettings:
    given = read_typed_options(read_file(file))
    return TrustSettings(entity_id=given.options.service_provider.entity_id or "", options=given)


def from_metadata(file: Path, issuer: str | None) -> TrustSettings:
    """Read the IdP's metadata (certificates and issuer) or ours (entity ID and ACS URL)."""
    data = read_file(file)
    try:
        idp = read_metadata(data, default=issuer)
    except UnusableMetadata as error:
        if ours := _from_our_metadata(data):
            return ours
        # The reader's advice is for an import. Here, --entity-id is our own.
        cause = str(error).replace("entity_id, or --entity-id", "--issuer")
        raise Failure(f"{file}: {cause}") from None
    return TrustSettings(idp.certificates, idp.issuer)


def _from_our_metadata(data: bytes) -> TrustSettings | None:
    with suppress(Refusal, UnicodeDecodeError):
        root = read_xml(without_declaration(text.decode(data)))
        path = f'{MD}SPSSODescriptor/{MD}AssertionConsumerService[@Binding="{BINDINGS["post"]}"]'
        if root.find(f"{MD}IDPSSODescriptor") is None and (acs := root.find(path)) is not None:
            return TrustSettings(
                entity_id=root.get("entityID", ""), acs_url=acs.get("Location", "")
            )
    return None


def from_service(service: Remote, slug: str, *, of_draft: bool) -> TrustSettings:
    """What is live, or the draft while SSO is off."""
    config = service.call("GET", config_path(slug), expect="service_provider")
    ours, which = config["service_provider"], "draft"
    if means_sso(config["authentication_method"]) and not of_draft:
        path, which = (
            f"{config_path(slug)}/revisions/{config['active_revision']}",
            "live configuration",
        )
        config = service.call("GET", path, expect="revision")
    groups = service.call("GET", "/admin/permission-groups", expect="groups")
    if slug != DEFAULT_CONNECTION:
        policy = service.call("GET", f"/admin/connections/{slug}", expect="groups")
        granted = dict.fromkeys([*policy["groups"], policy["default_group"]])
        groups = {
            "groups": [{"name": name} for name in granted],
            "default": policy["default_group"],
        }
    say(f"Using the service's {which} (revision {config['revision']}).", err=True)
    given = read_options(config["options"])
    return TrustSettings(
        certificates=read_certificates(config["certificate"]) if config["certificate"] else (),
        issuer=config["issuer"] or "",
        entity_id=given.options.service_provider.entity_id or ours["metadata_url"],
        acs_url=ours["acs_url"],
        options=given,
        groups=PermissionGroups.model_validate(groups),
    )
