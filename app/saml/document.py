"""The one place where untrusted XML is parsed: no XXE or entity expansion, and bounded cost."""

import re
import threading
from functools import partial
from typing import TypeAlias
from xml.sax.saxutils import quoteattr

from lxml import etree

from app.saml.checks import Refusal
from app.translation import N_

Element: TypeAlias = etree.Element

MAX_BYTES = 1024 * 1024
MAX_DEPTH = 64
# Canonicalisation is quadratic in attributes and namespaces, and runs before a signature is known
# to be good. Real messages use fewer than ten of each.
MAX_ATTRIBUTES = 64
MAX_NAMESPACES = 64
MAX_ELEMENTS = 30_000
MAX_NAMESPACE_LENGTH = 256  # It is declared once, but copied for every element that uses it.

# By default, lxml sets up its regular expressions anew for each evaluation.
xpath = partial(etree.XPath, regexp=False, smart_strings=False)

_TOO_DEEP = xpath(f"boolean({'/*' * (MAX_DEPTH + 1)})")
_TOO_MANY_ELEMENTS = xpath(f"count(/descendant::*) > {MAX_ELEMENTS}")
_TOO_MANY_ATTRIBUTES = xpath(f"boolean(/descendant::*/@*[{MAX_ATTRIBUTES + 1}])")
_DECLARATION = re.compile(rb"\A(?:\xef\xbb\xbf)?\s*<\?xml\s[^>]*\?>")


def over_limit(name: str, limit: str) -> Refusal:
    detail = N_("The SAML message exceeds the {name} limit of {limit}.", name=name, limit=limit)
    advice = f"{detail} If it came from the IdP, have it send fewer attributes or groups."
    return Refusal(name, f"at most {limit}", "more", advice, public_detail=detail)


def too_large() -> Refusal:
    return over_limit("size", "1 MiB")


def _too_deep() -> Refusal:
    return over_limit("depth", f"{MAX_DEPTH} levels")


def malformed(expected: str, found: str) -> Refusal:
    advice = (
        "The message does not have the shape that SAML requires, so nothing in it is trusted. "
        "If it came straight from the IdP, report the difference to its vendor."
    )
    return Refusal("shape", expected, found, advice)


def _has_dtd() -> Refusal:
    return Refusal("xml", "no DTD", "a DOCTYPE", "SAML never has a DTD. No IdP sends one.")


class _PerThread(threading.local):
    """A parser is slow to make, and reads one document at a time."""

    def __init__(self) -> None:
        # Stops comment injection. Signatures ignore comments, so one inside a value would
        # truncate the text that we read and leave the signature valid.
        self.parser = etree.XMLParser(
            resolve_entities=False, no_network=True, load_dtd=False, remove_comments=True
        )


_this_thread = _PerThread()


def read_xml(data: bytes) -> Element:
    """Parse with no DTD, entities or network, which stops XXE and entity expansion."""
    try:
        root = etree.fromstring(data.lstrip(b" \t\r\n"), _this_thread.parser)
    except etree.XMLSyntaxError as error:
        if b"<!DOCTYPE" in data:
            raise _has_dtd() from None
        if "depth" in error.msg:
            raise _too_deep() from None
        # The parser's own message quotes the document, which may be decrypted text.
        line, column = error.position
        raise Refusal(
            "xml",
            "well-formed XML",
            f"a syntax error at line {line}, column {column}",
            "The document is not XML, or was cut short on its way here.",
        ) from None
    if root.getroottree().docinfo.internalDTD is not None:
        raise _has_dtd()
    return root


def names_kept() -> int:
    """How many XML names libxml2 has interned in this thread. It keeps them all."""
    return int(etree.memory_debugger.dict_size())  # type: ignore[attr-defined]


def without_declaration(text: str) -> bytes:
    """XML as UTF-8. Editors re-save a file in another encoding and leave its declaration as is."""
    return _DECLARATION.sub(b"", text.encode())


def parse_message(data: bytes) -> Element:
    """Parse a protocol message and enforce every limit on its size and shape."""
    if len(data) > MAX_BYTES:
        raise too_large()
    root = read_xml(data)
    if _TOO_DEEP(root):
        raise _too_deep()
    if len(data) > MAX_ELEMENTS and _TOO_MANY_ELEMENTS(root):
        raise over_limit("element", f"{MAX_ELEMENTS} elements")
    if _TOO_MANY_ATTRIBUTES(root):
        raise over_limit("attribute", f"{MAX_ATTRIBUTES} XML attributes on one element")
    in_scope = 0
    for event, declared in etree.iterwalk(root, events=("start-ns", "end-ns", "pi")):
        if event == "pi":
            raise malformed("no processing instruction", "a processing instruction")
        if isinstance(declared, tuple) and len("".join(declared)) > MAX_NAMESPACE_LENGTH:
            raise over_limit("namespace", f"{MAX_NAMESPACE_LENGTH} characters in a namespace")
        in_scope += 1 if event == "start-ns" else -1
        if in_scope > MAX_NAMESPACES:
            raise over_limit("namespace", f"{MAX_NAMESPACES} namespaces in scope")
    return root


def parse_fragment(data: bytes, context: Element) -> Element:
    """Parse one decrypted element, which may use the prefixes declared around its ciphertext."""
    declarations = "".join(
        f" xmlns{':' + prefix if prefix else ''}={quoteattr(uri)}"
        for prefix, uri in context.nsmap.items()
    )
    holder = parse_message(
        f"<fragment{declarations}>".encode() + _DECLARATION.sub(b"", data) + b"</fragment>"
    )
    if len(holder) != 1:
        raise malformed("one decrypted element", f"{len(holder)} elements")
    return holder[0]


def local_name(element: Element) -> str:
    return str(element.tag).rpartition("}")[2]


def only_child(parent: Element, tag: str) -> Element | None:
    """The child with this tag, if any. Two would let a checker and a reader see different ones."""
    children = list(parent.iterchildren(tag))
    if len(children) > 1:
        name = local_name(children[0])
        raise malformed(f"at most one {name} in {local_name(parent)}", str(len(children)))
    return children[0] if children else None


def text_of(element: Element) -> str:
    if len(element):
        raise malformed(f"only text in {local_name(element)}", "an element inside it")
    return element.text or ""
