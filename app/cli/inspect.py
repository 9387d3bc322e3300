"""`stagedoor inspect`."""

from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from app.cli.admin_api import AsJson, Slug, Token, Url, service_at
from app.cli.output import Failure, read_file, say, say_findings, say_json, say_warnings
from app.clock import system_clock
from app.errors import StartupError
from app.saml.checks import Refusal
from app.saml.times import format_time, parse_time
from app.terms import DEFAULT_CONNECTION

if TYPE_CHECKING:
    from app.services.setup.inspection.inspection import Inspection


def inspect(
    context: typer.Context,
    file: Annotated[
        Path,
        typer.Argument(help="XML, base64, or a copy from a browser's tools; - for standard input."),
    ],
    certificate: Annotated[
        Path | None, typer.Option(help="A file with the IdP's certificate.")
    ] = None,
    issuer: Annotated[str | None, typer.Option(help="The IdP's entity ID.")] = None,
    entity_id: Annotated[str | None, typer.Option(help="Our entity ID.")] = None,
    acs_url: Annotated[str | None, typer.Option(help="Our ACS URL.")] = None,
    metadata: Annotated[
        list[Path] | None, typer.Option(help="The IdP's metadata file, or ours. May be repeated.")
    ] = None,
    request_id: Annotated[
        str | None,
        typer.Option(
            help="The request that it must answer. By default, the one that it names; but with "
            "all of the first four flags, it is judged as IdP-initiated."
        ),
    ] = None,
    at: Annotated[
        str | None, typer.Option(help="Judge it at this RFC 3339 time, or when it was `issued`.")
    ] = None,
    options: Annotated[Path | None, typer.Option(help="A file with the YAML options.")] = None,
    draft: Annotated[
        bool, typer.Option("--draft", help="Use the service's draft, not what is live.")
    ] = False,
    url: Url = None,
    token: Token = None,
    as_json: AsJson = False,
    connection: Slug = DEFAULT_CONNECTION,
) -> None:
    """Judge a saved response with the ACS's own code. Exits 0 if valid, 1 if not.

    What the flags and files leave out is asked of the running service.
    """
    # Imported on use: they load SQLAlchemy, which would double every other command's start.
    from app.cli import inspect_sources as sources
    from app.services.config.configuration import build_trust
    from app.services.config.options_text import look_alike_warnings, read_options
    from app.services.setup.inspection import inspection

    now, moment = system_clock(), _moment(at)
    known = sources.TrustSettings((), issuer or "", entity_id or "", acs_url or "")
    if certificate:
        known.fill_from(sources.from_certificate(certificate))
    is_spelt_out = not known.missing_flags
    if options:
        known.fill_from(sources.from_options(options))
    for each in metadata or ():
        known.fill_from(sources.from_metadata(each, issuer))
    why = "The service's configuration has no IdP yet."
    if known.missing_flags or url or draft or connection != DEFAULT_CONNECTION:
        try:
            known.fill_from(
                sources.from_service(service_at(url, token), connection, of_draft=draft)
            )
        except (Failure, StartupError) as failure:
            why = f"The service could not be asked: {failure}"
            if not known.missing_flags:
                raise
    if known.missing_flags:
        context.fail(f"Missing {', '.join(known.missing_flags)}, or --metadata. {why}")

    given = known.options or read_options("")
    trust = build_trust(
        given.options,
        issuer=known.issuer,
        certificates=known.certificates,
        entity_id=known.entity_id,
        acs_url=known.acs_url,
        keys=inspection.decryption_keys(given, now),
    )
    inputs = inspection.InspectionInputs(
        trust,
        given.options,
        known.groups,
        request_id or None,
        takes_claimed_request=request_id is None and not is_spelt_out,
    )
    result = inspection.inspect(read_file(file), inputs, moment, now)
    result.warnings += look_alike_warnings(given.document.source)
    if as_json:
        say_json(result.model_dump(mode="json"))
    else:
        _report(result)
    raise typer.Exit(0 if result.valid else 1)


def _moment(at: str | None) -> datetime | Literal["issued"] | None:
    if at == "issued":
        return "issued"
    try:
        return parse_time(at) if at else None
    except Refusal as refusal:
        raise Failure(f'--at must be "issued", or {refusal.check.expected}') from None


def _report(result: "Inspection") -> None:
    say_findings(result.checks, result.attributes)
    say_warnings(result.warnings)
    if result.session_expires_at:
        say(f"\nNameID: {result.name_id or 'none'}")
        say(f"Session until {format_time(result.session_expires_at)}")
    say("\nValid." if result.valid else f"\nNot valid: {result.code}.")
    if result.valid_when_issued:
        say("Its only fault is its age: it was valid when it was issued.")
