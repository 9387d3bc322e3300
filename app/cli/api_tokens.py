"""`stagedoor tokens`."""

from datetime import UTC, datetime, timedelta
from typing import Annotated, Any

import typer

from app.cli.admin_api import AsJson, Token, Url, service_at
from app.cli.output import Failure, say, say_json, say_table, say_warnings
from app.terms import Scope

cli = typer.Typer(help="Manage a running service's named API tokens.", no_args_is_help=True)

_PATH = "/admin/tokens"
_ORPHANED = "Token {id} is orphaned: the user who made it is no longer an active admin."


@cli.command()
def create(
    name: Annotated[str, typer.Argument(help="Events name the token by this.")],
    scope: Annotated[Scope, typer.Option(help="What it may do.")],
    days: Annotated[
        int | None, typer.Option(min=1, max=36500, help="Expire after so many. By default, never.")
    ] = None,
    expires_at: Annotated[
        str | None, typer.Option(help="Expire at this RFC 3339 time, or as this UTC day begins.")
    ] = None,
    connection: Annotated[str | None, typer.Option(help="For the scope scim.")] = None,
    as_json: AsJson = False,
    url: Url = None,
    token: Token = None,
) -> None:
    """Make a token, and print it. It is never shown again."""
    if days and expires_at is not None:
        raise Failure("give --days or --expires-at, not both")
    if days:
        expires_at = (datetime.now(UTC) + timedelta(days=days)).isoformat(timespec="seconds")
    given = {"name": name, "scope": scope, "connection": connection, "expires_at": expires_at}
    created = service_at(url, token).call("POST", _PATH, expect="token", json=given)
    say(f"Made token {created['id']}. Keep it now: it is never shown again.", err=True)
    if as_json:
        say_json(created)
    else:
        say(created["token"])


@cli.command("list")
def list_tokens(as_json: AsJson = False, url: Url = None, token: Token = None) -> None:
    """List the tokens, newest first."""
    found = list(service_at(url, token).items(_PATH))
    if as_json:
        say_json(found)
    else:
        say_table([("ID", "Scope", "Expires", "Last used", "Name"), *map(_row, found)])
        say_warnings([_ORPHANED.format_map(each) for each in found if each.get("is_orphaned")])


@cli.command()
def revoke(
    token_id: Annotated[int, typer.Argument(metavar="ID", min=0, help="As `list` shows it.")],
    url: Url = None,
    token: Token = None,
) -> None:
    """Revoke a token, at once."""
    service_at(url, token).call("DELETE", f"{_PATH}/{token_id}", expect="id")
    say(f"Token {token_id} is revoked.")


def _row(token: dict[str, Any]) -> tuple[object, ...]:
    expires = "expired" if token["is_expired"] else _moment(token["expires_at"])
    return token["id"], token["scope"], expires, _moment(token["last_used_at"]), token["name"]


def _moment(text: str | None) -> str:
    return f"{text[:19]}Z" if text else "never"
