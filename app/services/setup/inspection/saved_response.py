"""Finding the SAML response in whatever was copied from a browser."""

import re
from contextlib import suppress
from html.parser import HTMLParser
from urllib.parse import unquote

from app import text
from app.saml.bindings import decode_base64
from app.saml.checks import Refusal
from app.saml.document import without_declaration

_PAGE = re.compile(
    r"(?:<\?xml[^>]*>\s*)?(?:(?><!--.*?-->)\s*)*"
    r"<(?:!doctype html|html|head|body|div|form|input)\b",
    re.IGNORECASE | re.DOTALL,
)
_QUOTES = "'\"\u2018\u2019\u201c\u201d"
# As a form body, a row of the network panel, a JSON member, or a HAR file's name and value.
_FIELD = re.compile(
    rf'SAMLResponse(?:",\s*"value")?[\s:={_QUOTES}]+([A-Za-z0-9+/%\s]+(?:=\s*=|=)?)', re.ASCII
)
_NEXT_FIELD = re.compile(r"\s(?:RelayState|SigAlg|Signature|SAMLResponse)\b|(?<==)[^=]")
# What JSON, JavaScript and cmd.exe add to base64.
_ESCAPES = re.compile(r"\\u00[0-7][0-9a-fA-F]|\\[rnt]|\\(?=[/\"])|\^")
_WHAT_TO_COPY = (
    "In the browser's network panel, choose the POST to saml_login_response, and copy its "
    "payload or copy it as cURL."
)


def read_saved(saved: bytes) -> bytes:
    """The response's XML."""
    try:
        content = text.decode(saved).strip()
        xml = without_declaration(content)
    except UnicodeDecodeError:
        # Base64 is the same in every code page, and XML names its own.
        content, xml = saved.decode("latin-1").strip(), saved
    if not content:
        raise _not_found("an empty file")
    if _PAGE.match(content):
        return _only_response(_HiddenFields(content).values, "a web page without one")
    if content.startswith("<"):
        return xml
    plain = _ESCAPES.sub(_unescape, re.sub(r"[^\S\n]", " ", content))
    if "SAMLResponse" in plain:
        values = _FIELD.findall(plain) + _HiddenFields(plain).values
        return _only_response(values, "a SAMLResponse that is empty, cut short or a logout's")
    if "SAMLRequest" in plain:
        raise _not_found("a SAMLRequest, which is what goes to the IdP")
    return _only_response([plain.partition("&")[0].strip(_QUOTES)], "other text")


def _unescape(escape: re.Match[str]) -> str:
    if escape[0].startswith("\\u"):
        return chr(int(escape[0][2:], 16))
    return "\n" if len(escape[0]) == 2 else ""


def _only_response(values: list[str], otherwise: str) -> bytes:
    documents = set()
    for value in values:
        try:
            document = decode_base64(_NEXT_FIELD.split(_unwrapped(value))[0])
        except Refusal as refusal:
            if refusal.check.name != "encoding":
                raise
            continue
        # A logout's SAMLResponse, which a whole capture may hold too, is usually deflated.
        if document.lstrip(b"\xef\xbb\xbf\xff\xfe\0 \t\r\n").startswith(b"<"):
            documents.add(document)
    if len(documents) != 1:
        raise _not_found(f"{len(documents)} different ones" if documents else otherwise)
    return documents.pop()


def _unwrapped(value: str) -> str:
    """A line may break anywhere, even inside %2B or the padding."""
    before_the_next = _NEXT_FIELD.split(re.sub(r"=\s+=", "==", value))[0]
    return "".join(unquote("".join(before_the_next.split())).split())


def _not_found(found: str) -> Refusal:
    return Refusal("encoding", "one SAML response, as XML or base64", found, _WHAT_TO_COPY)


class _HiddenFields(HTMLParser):
    """The responses in the source of an IdP's self-posting form."""

    def __init__(self, source: str) -> None:
        super().__init__()
        self.values: list[str] = []
        with suppress(AssertionError):  # HTMLParser raises this at a malformed declaration.
            self.feed(source)

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        if (field := dict(attrs)).get("name") == "SAMLResponse":
            self.values.append(field.get("value") or "")
