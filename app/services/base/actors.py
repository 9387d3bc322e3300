"""How the audit log names a user who acts, so that none can pass for a token or for Stagedoor."""

import re
import unicodedata

# The name of every actor that is no user, and the form that `name_of_user` gives.
_RESERVED = re.compile(
    r"(stagedoor|admin token|site token|deleted user \d+)$|set.up link|(token|user) ?[\"'“”]"
)


def _is_reserved(login_id: str) -> bool:
    """In any letter case or width, and whatever extra spaces or invisible characters it holds."""
    folded = unicodedata.normalize("NFKC", login_id).casefold()
    visible = "".join(each for each in folded if each.isprintable() or each.isspace())
    return _RESERVED.match(" ".join(visible.split())) is not None


def name_of_user(user_id: int, login_id: str) -> str:
    return f'user "{login_id}" (#{user_id})' if _is_reserved(login_id) else login_id
