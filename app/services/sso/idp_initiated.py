"""IdP-initiated sign-in: an unsolicited response, as from a tile on the IdP's dashboard."""

import re

from app.errors import InvalidReturnTo
from app.saml.checks import Refusal
from app.services.sso.attempts import Attempt, Verified
from app.translation import N_

# Some IdPs fill the RelayState with a word or an ID of their own.
_LIKE_A_URL = re.compile(r"\s*(?:[a-z][a-z0-9+.-]*:/|[/\\]|javascript:|data:)", re.IGNORECASE)


class NotAllowed(Refusal):
    def __init__(self) -> None:
        super().__init__(
            "in_response_to",
            "an answer to a request of ours",
            "an unasked (IdP-initiated) response",
            "Begin at /saml/saml_login_request, or set identity_provider.allow_idp_initiated.",
        )


def require_allowed(attempt: Attempt, verified: Verified) -> str:
    """Returns where the browser is to land."""
    options = verified.config.options
    # Only a request of ours can make the IdP ask for credentials.
    if options.security.force_authn or not options.identity_provider.allow_idp_initiated:
        raise NotAllowed
    url = destination(attempt)
    if url is None and _LIKE_A_URL.match(attempt.relay_state or ""):
        raise Refusal(
            "relay_state",
            "a path on the site, or a URL on an allowed origin",
            attempt.relay_state or "",
            "Correct or clear the default RelayState at the IdP, or add to SSO_RETURN_ORIGINS.",
            public_detail=N_("The RelayState leads outside this site."),
        )
    return url or attempt.rt.settings.landing_url


def destination(attempt: Attempt) -> str | None:
    try:
        return attempt.rt.settings.destination(attempt.relay_state)
    except InvalidReturnTo:
        return None
