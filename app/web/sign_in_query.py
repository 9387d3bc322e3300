"""What a link to sign-in asks for."""

from pydantic import BaseModel, Field

from app.schemas.common import Line
from app.services.base.runtime import Runtime
from app.services.sso import sign_in_requests
from app.services.sso.sign_in_requests import SignInRequest
from app.urls import MAX_LINK_LENGTH, escaped
from app.web.request import ABOUT_RETURN_TO


class SignInQuery(BaseModel):
    return_to: str | None = Field(None, description=ABOUT_RETURN_TO)
    state: str | None = Field(
        None, max_length=1024, description="If given, `return_to` gets it back with a `code`."
    )
    ask_again: bool = Field(False, description="Have the IdP ask for credentials.")
    login_hint: Line | None = Field(None, description="Passed to the IdP, to fill in its form.")
    fragment: str | None = Field(None, description="What follows `#` in the page that is wanted.")
    link: str | None = Field(None, description="Set by us, in place of a long `return_to`.")
    connection: str | None = Field(None, description="On `/auth/login`, the connection to go to.")


class LoginQuery(SignInQuery):
    login_hint: Line | None = Field(
        None, description="Passed to the IdP. An email address also chooses it, by its domain."
    )
    choose: bool = Field(False, description="Ignore the connection that the browser used last.")


async def read_sign_in_request(
    rt: Runtime, query: SignInQuery, otherwise: str | None = None
) -> SignInRequest:
    kept = await sign_in_requests.kept_link(rt, query.link) if query.link else None
    url = rt.settings.destination(query.return_to or kept or otherwise)
    if query.fragment and "#" not in url and len(url + query.fragment) <= MAX_LINK_LENGTH:
        url += f"#{escaped(query.fragment)}"
    return SignInRequest(url, query.state, query.ask_again, query.login_hint or None)
