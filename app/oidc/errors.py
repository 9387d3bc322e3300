"""OAuth's errors (RFC 6749, 4.1.2.1 and 5.2)."""

_STATUS = {"invalid_client": 401, "invalid_token": 401}


class OAuthError(Exception):
    """The client gets `error` and `description`, which holds none of its input.

    `check`, `expected`, `found` and `advice` are for the admins' event.
    """

    def __init__(
        self,
        error: str,
        description: str,
        check: str,
        expected: str = "",
        found: str = "",
        advice: str | None = None,
    ) -> None:
        super().__init__(description)
        self.error, self.description, self.status = error, description, _STATUS.get(error, 400)
        self.check, self.expected, self.found = check, expected, found or "none"
        self.advice = advice or description

    @property
    def fields(self) -> dict[str, str]:
        return {"error": self.error, "error_description": self.description}
