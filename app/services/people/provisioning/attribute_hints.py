"""When an attribute is missing, the one that the IdP probably sent in its place."""

import json
import re
from collections.abc import Collection, Mapping

from app.schemas.options import Attribute

NAME_ID = "$NameID"
# In order of preference, as the last word of a name or a claim URI, or as an OID.
_USUAL_NAMES: dict[Attribute, str] = {
    "login_id": "loginid login uid username samaccountname windowsaccountname upn "
    "userprincipalname edupersonprincipalname 0.9.2342.19200300.100.1.1 1.3.6.1.4.1.5923.1.1.1.6",
    "firstname": "firstname givenname first 2.5.4.42",
    "lastname": "lastname surname sn familyname last 2.5.4.4",
    "email": "email mail emailaddress 0.9.2342.19200300.100.1.3 1.2.840.113549.1.9.1",
    "access": "access hasaccess allowaccess",
    "groups": "groups group memberof ismemberof roles role 1.3.6.1.4.1.5923.1.5.1.1",
}
_ENTRA_LOGIN = "http://schemas.xmlsoap.org/ws/2005/05/identity/claims/name"
_NEEDS_NO_QUOTES = re.compile(r"(?!(?i:true|false|null)$)[A-Za-z$][\w./:$-]*\w", re.ASCII)


def likely_source(ours: Attribute, received: Collection[str]) -> str | None:
    by_last_word = {_last_word(name): name for name in received}
    for usual in _USUAL_NAMES[ours].split():
        if usual in by_last_word:
            return by_last_word[usual]
    return _ENTRA_LOGIN if ours == "login_id" and _ENTRA_LOGIN in received else None


def _last_word(name: str) -> str:
    word = re.split("[/:]", name)[-1]
    if not word[:1].isdigit():
        word = word.rpartition(".")[2]
    return re.sub(r"[\s_-]", "", word).lower()


def mapping_lines(mapping: Mapping[Attribute, str]) -> str:
    """YAML to paste. The IdP chose these names, so any odd one is quoted."""
    lines = [
        f"  {ours}: {theirs if _NEEDS_NO_QUOTES.fullmatch(theirs) else json.dumps(theirs)}"
        for ours, theirs in mapping.items()
    ]
    return "\n".join(["attribute_mapping:", *lines])
