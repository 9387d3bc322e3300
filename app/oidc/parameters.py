"""A request's parameters (RFC 6749, 3.1), and its client's credentials (2.3.1)."""

import base64
from collections.abc import Iterable
from typing import NamedTuple
from urllib.parse import unquote_plus

from app.oidc.errors import OAuthError
from app.text import has_control_characters

_MAX_LENGTH = 4096


class Parameters:
    """An empty one counts as absent. One that is repeated is an error, once it is read."""

    def __init__(self, pairs: Iterable[tuple[str, str]]) -> None:
        self.pairs = [(name, value) for name, value in pairs if value]

    def get(self, name: str) -> str | None:
        values = [value for each, value in self.pairs if each == name]
        if len(values) > 1:
            raise OAuthError("invalid_request", f"Send {name} once.", name, "one", "several")
        if values and (len(values[0]) > _MAX_LENGTH or has_control_characters(values[0])):
            fault = f"{name} is too long, or has control characters."
            raise OAuthError("invalid_request", fault, name, "one line of text", "something else")
        return values[0] if values else None

    def require(self, name: str) -> str:
        if (value := self.get(name)) is None:
            raise OAuthError("invalid_request", f"Send {name}.", name, "a value")
        return value


class ClientCredentials(NamedTuple):
    client_id: str | None
    secret: str | None


def client_credentials(authorization: str, form: Parameters) -> ClientCredentials:
    in_form = ClientCredentials(form.get("client_id"), form.get("client_secret"))
    scheme, _, encoded = authorization.partition(" ")
    if scheme.lower() != "basic":
        return in_form
    try:
        client_id, secret = map(unquote_plus, base64.b64decode(encoded).decode().split(":", 1))
    except ValueError:
        fault = "The Basic credentials cannot be read."
        raise OAuthError("invalid_client", fault, "client", "ID:secret, in base64") from None
    # Some clients send them both ways, which is harmless if they agree.
    if in_form.client_id not in (None, client_id) or in_form.secret not in (None, secret):
        fault = "The credentials in the header and in the form differ."
        raise OAuthError("invalid_request", fault, "client", "one set", "two")
    in_header = Parameters([("client_id", client_id), ("client_secret", secret)])
    return ClientCredentials(in_header.get("client_id"), in_header.get("client_secret"))
