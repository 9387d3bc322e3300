"""Second factors."""

from datetime import datetime
from typing import Annotated

from pydantic import Field, StringConstraints

from app.schemas.common import Input, Output, Secret
from app.terms import FactorKind

_Credential = Annotated[str, StringConstraints(max_length=32_000)]


class FactorView(Output):
    id: int
    kind: FactorKind
    name: str | None = Field(description="The browser in which a passkey was made.")
    created_at: datetime
    last_used_at: datetime | None


class PasskeyAnswer(Input):
    """What a browser's authenticator made of our challenge."""

    challenge: Secret
    credential: _Credential


class NewAuthenticatorApp(Input):
    sealed_secret: Secret = Field(repr=False)
    code: Secret = Field(repr=False)
    password: Secret | None = Field(None, repr=False)


NewFactor = PasskeyAnswer | NewAuthenticatorApp
