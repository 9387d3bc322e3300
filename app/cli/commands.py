"""The command tree, and turning any command's failure into a one-line error."""

from typing import Annotated

import typer

from app import __version__
from app.cli import (
    access,
    api_tokens,
    applications,
    config,
    db,
    inspect,
    login,
    serve,
    status,
    users,
)
from app.cli.output import Failure
from app.errors import Problem, StartupError
from app.text import one_line

cli = typer.Typer(
    help="SAML 2.0 single sign-on for a studio's production-tracking site.",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
)
for command in (
    serve.serve,
    serve.demo,
    serve.migrate,
    status.status,
    inspect.inspect,
    login.login,
    access.policy,
    access.access,
):
    cli.command()(command)
cli.add_typer(config.cli, name="config")
cli.add_typer(db.cli, name="db")
cli.add_typer(users.cli, name="users")
cli.add_typer(api_tokens.cli, name="tokens")
cli.add_typer(applications.cli, name="apps")


def _print_version(is_asked: bool) -> None:
    if is_asked:
        typer.echo(f"stagedoor {__version__}")
        raise typer.Exit


@cli.callback()
def _options(
    _: Annotated[
        bool,
        typer.Option(
            "--version", callback=_print_version, is_eager=True, help="Print the version."
        ),
    ] = False,
) -> None:
    pass


def run() -> None:
    try:
        cli()
    except (Failure, Problem, StartupError) as error:
        typer.echo(f"Error: {one_line(str(error))}", err=True)
        raise SystemExit(1) from None
