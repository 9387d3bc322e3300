"""Where a browser may be sent."""

from collections.abc import Sequence
from urllib.parse import urlsplit

from app.oidc.errors import OAuthError
from app.urls import is_loopback, origin_of


def require_listed(name: str, uri: str | None, listed: Sequence[str]) -> str:
    """Compared as text (RFC 9700, 2.1). A desktop tool picks its port as it runs (RFC 8252)."""
    if uri and _without_loopback_port(uri) in map(_without_loopback_port, listed):
        return uri
    raise OAuthError(
        "invalid_request",
        f"The {name} is not one that is listed for this application.",
        name,
        " or ".join(listed) or "none",
        uri or "",
        "If the application is right to send it, add it to the application here, letter for "
        "letter. Otherwise correct the application's own address in its settings.",
    )


def _without_loopback_port(uri: str) -> str:
    if origin_of(uri) is None:
        return uri
    parts = urlsplit(uri)
    if parts.port is None or not is_loopback(parts.hostname or ""):
        return uri
    return uri.replace(parts.netloc, parts.netloc.rpartition(":")[0], 1)
