"""Actor names for the audit log, so that no user can impersonate a token or Stagedoor."""

import re
import unicodedata

# Matches the names of actors that are not users, and the quoted form that `name_of_user` gives.
_RESERVED = re.compile(
    r"(stagedoor|admin token|site token|deleted user \d+)$|set.up link|(token|user) ?[\"'“”]"
)


def _is_reserved(login_id: str) -> bool:
    """Ignores letter case, character width, extra spaces and invisible characters."""
    folded = unicodedata.normalize("NFKC", login_id).casefold()
    visible = "".join(each for each in folded if each.isprintable() or each.isspace())
    return _RESERVED.match(" ".join(visible.split())) is not None


def name_of_user(user_id: int, login_id: str) -> str:
    return f'user "{login_id}" (#{user_id})' if _is_reserved(login_id) else login_id
