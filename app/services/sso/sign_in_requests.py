"""What a sign-in is for, and how that is passed from one step to the next."""

from dataclasses import dataclass
from typing import Self
from urllib.parse import quote

from app.models import PendingRequest
from app.saml import messages
from app.services.base.runtime import Runtime
from app.services.sso.authn_requests import LIFETIME
from app.terms import DEFAULT_CONNECTION

_FITS_A_QUERY = 2048


@dataclass(frozen=True)
class SignInRequest:
    url: str
    state: str | None = None
    ask_again: bool = False
    login_hint: str | None = None
    connection: str = DEFAULT_CONNECTION
    is_chosen: bool = False
    """Whether there were other connections to choose from."""

    @property
    def names_connection(self) -> bool:
        return self.is_chosen or self.connection != DEFAULT_CONNECTION

    @classmethod
    def of(cls, request: PendingRequest) -> Self:
        asked = request.details
        return cls(
            asked["url"],
            asked.get("state"),
            asked.get("ask_again", False),
            asked.get("login_hint"),
            request.connection,
            asked.get("is_chosen", False),
        )


async def as_query(rt: Runtime, asked_for: SignInRequest) -> dict[str, str]:
    """For `/auth/login` and its like. Escaping could take a long link past a proxy's limit."""
    is_short = len(quote(asked_for.url, safe="")) <= _FITS_A_QUERY
    query = {
        **(
            {"return_to": asked_for.url}
            if is_short
            else {"link": await _keep_link(rt, asked_for.url)}
        ),
        "state": asked_for.state,
        "ask_again": "true" if asked_for.ask_again else None,
        "login_hint": asked_for.login_hint,
        "connection": asked_for.connection if asked_for.names_connection else None,
    }
    return {name: value for name, value in query.items() if value is not None}


def to_choose_again(query: dict[str, str]) -> dict[str, str]:
    """The same query, without what would lead straight back to the same connection."""
    kept = {name: query[name] for name in query if name not in ("connection", "login_hint")}
    return kept | {"choose": "true"}


async def _keep_link(rt: Runtime, url: str) -> str:
    link = PendingRequest(
        id=messages.new_id(),
        purpose="link",
        connection=DEFAULT_CONNECTION,
        expires_at=rt.clock() + LIFETIME,
        details={"url": url},
    )
    async with rt.database.write(atomic=False) as db:
        db.append(PendingRequest, **link.as_row())
    return link.id


async def kept_link(rt: Runtime, link_id: str) -> str | None:
    if not messages.could_be_ours(link_id):
        return None
    async with rt.database.read() as db:
        link = await db.get(PendingRequest, link_id)
    return link.details["url"] if link and link.purpose == "link" else None
