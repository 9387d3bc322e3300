"""Whether someone has access, and what a change does to people's access."""

from collections.abc import Iterable
from typing import Literal, Self

from pydantic import BaseModel, Field

from app.terms import AccessReason
from app.text import count_people

MAX_NAMED = 20
AccessEffect = Literal["promoted", "demoted", "shut_out", "let_in"]


class Access(BaseModel):
    allowed: bool
    reason: AccessReason | None = Field(description="Why not. Null if they are allowed.")

    @classmethod
    def of(cls, reason: AccessReason | None) -> Self:
        return cls(allowed=reason is None, reason=reason)


class AccessChange(BaseModel):
    """People to whom a change does the same thing."""

    effect: AccessEffect
    from_group: str | None = Field(description="Null unless they are promoted or demoted.")
    to_group: str | None = Field(description="The same group, if its admin rights are what change.")
    count: int
    logins: list[str] = Field(description=f"Of the first {MAX_NAMED}.")

    def describe(self, cause: str = "This") -> str:
        people, rest = count_people(self.count), self.count - len(self.logins)
        if self.effect == "shut_out":
            what = f"signs out {people}, and shuts them out"
        elif self.effect == "let_in":
            what = f"lets in {people}"
        elif self.from_group == self.to_group:
            verb = (
                "gives admin rights to" if self.effect == "promoted" else "takes admin rights from"
            )
            what = f"{verb} {people} in {self.to_group}"
        else:
            verb = "promotes" if self.effect == "promoted" else "demotes"
            what = f"{verb} {people} from {self.from_group} to {self.to_group}"
        return f"{cause} {what}: {', '.join(self.logins)}{f' and {rest:,} more' if rest else ''}."


def describe(changes: Iterable[AccessChange], cause: str = "This") -> list[str]:
    return [change.describe(cause) for change in changes]
