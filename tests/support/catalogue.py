"""Finds the text that ordinary users see. Run as a module, it updates the catalogues."""

import ast
import re
from http import HTTPStatus
from importlib import import_module
from io import BytesIO
from pathlib import Path

from babel.messages import Catalog
from babel.messages.pofile import read_po, write_po
from jinja2.ext import extract_from_ast
from pydantic_core._pydantic_core import list_all_errors

import app
from app import errors
from app.languages import LANGUAGES
from app.routers.renewal import SCRIPT_TEXT
from app.settings import Settings
from app.templating import templates
from app.translation import FROM_CODE

APP = Path(app.__file__).parent
TRANSLATED = [language for language in LANGUAGES if language != "en"]

# The code whose errors and notices can reach a user's page: all of a file, or these functions.
_USERS_MEET = {
    "routers/acs.py": (),
    "routers/auth_pages.py": (),
    "routers/clients.py": (),
    "routers/logout.py": (),
    "routers/renewal.py": (),
    "routers/saml.py": (),
    "routers/web_view.py": (),
    "saml/bindings.py": (),
    "saml/document.py": (),
    "services/base/connection_policy.py": ("no_such_connection",),
    "services/people/provisioning/identity.py": (),
    "services/people/credentials/passwords.py": (),
    "services/people/credentials/rate_limits.py": (),
    "services/sso/*.py": (),
    "services/tools/app_requests.py": (),
    "settings.py": (),
    "web/forms.py": (),
    "web/guards.py": ("require_same_origin", "require_own_form", "require_own_window"),
    "web/request.py": (),
    "schemas/common.py": ("_printable",),
    "errors.py": ("TooManyAttempts",),
}
_ANY_ROUTE_MEETS = (errors.BodyTooLarge, errors.DatabaseUnavailable, errors.InternalError)
_FORM_FAULTS = {
    "missing",
    "string_too_short",
    "string_too_long",
    "bool_parsing",
    "int_parsing",
    "literal_error",
}


def wanted():
    """Each text as (context, English), with the files that it is in."""
    found = {}
    for context, source in ((None, _marked()), (FROM_CODE, _from_code())):
        for place, text in source:
            found.setdefault((context, text), set()).add(place)
    return found


def _marked():
    for name in templates.list_templates(filter_func=re.compile("pages/|mail/").match):
        tree = templates.parse((APP / "templates" / name).read_text("utf-8"))
        for _, _, texts in extract_from_ast(tree, ("_",), babel_style=False):
            yield from ((f"templates/{name}", text) for text in texts)
    for text in SCRIPT_TEXT.findall((APP / "static/renew.js").read_text("utf-8")):
        yield "static/renew.js", text
    yield "settings.py", Settings.model_fields["support_contact"].default


def _from_code():
    for pattern, only in _USERS_MEET.items():
        paths = sorted(APP.glob(pattern))
        assert paths, f"{pattern} has moved"
        for path in paths:
            place = path.relative_to(APP).as_posix()
            names = vars(import_module("app." + place.removesuffix(".py").replace("/", ".")))
            parts = ast.parse(path.read_text("utf-8")).body
            if only:
                parts = [part for part in parts if getattr(part, "name", None) in only]
                assert len(parts) == len(only), f"One of {only} has left {place}"
            for node in (node for part in parts for node in ast.walk(part)):
                if isinstance(node, ast.Name) and _is_problem(names.get(node.id)):
                    yield from _of_class(names[node.id])
                texts = (_text(each, names) for each in _shown(node, names, is_chosen=bool(only)))
                yield from ((place, text) for text in texts if text)
    for problem in (*_ANY_ROUTE_MEETS, *errors.SignInRefused.__subclasses__()):
        yield from _of_class(problem)
    for status in (HTTPStatus.BAD_REQUEST, HTTPStatus.METHOD_NOT_ALLOWED):
        yield "web/problems.py", status.phrase
    for fault in list_all_errors():
        if fault["type"] in _FORM_FAULTS:
            yield "web/problems.py", fault["message_template_python"]


def _is_problem(value):
    return isinstance(value, type) and issubclass(value, errors.Problem)


def _of_class(problem):
    yield from (("errors.py", text) for text in (problem.title, problem.detail))


def _shown(node, names, *, is_chosen):
    """The expressions in a statement or call whose value a page shows."""
    match node:
        case ast.Assign(targets=[ast.Name("detail")]):
            return [node.value]
        case ast.Call(func=ast.Name("FieldError")):
            return node.args[1:]
        case ast.Call(func=ast.Name(name)) if _is_problem(names.get(name)):
            return node.args
        case ast.Call(func=ast.Name("ValueError") | ast.Attribute(attr="__init__")) if is_chosen:
            return node.args
        case ast.Call(func=ast.Attribute(attr="notice")):
            return [*node.args, *(keyword.value for keyword in node.keywords)]
        case ast.keyword(arg="public_detail"):
            return [node.value]
    return []


def _text(node, names):
    """A string as the catalogue has it. Each value of an f-string is named after its variable."""
    match node:
        case ast.Constant(str(text)):
            return text
        case ast.Name(name) if name.isupper():
            return names[name]
        case ast.JoinedStr(pieces):
            return "".join(_text(piece, names) for piece in pieces)
        case ast.FormattedValue(value):
            name = re.findall(r"[a-z_]+", ast.unparse(value))[-1]
            return _text(value, names) or f"{{{name}}}"
    return None


def stored(language):
    with (APP / "locales" / f"{language}.po").open("rb") as file:
        return read_po(file, abort_invalid=True)


def update(language):
    """Add what is new with no translation, and drop what has gone."""
    path, old, new = APP / "locales" / f"{language}.po", stored(language), Catalog()
    header = path.read_bytes().partition(b"\n\n")[0].rstrip()
    for (context, text), places in wanted().items():
        known = old.get(text, context)
        locations = [(place, None) for place in sorted(places)]
        new.add(text, known.string if known else "", locations, context=context)
    written = BytesIO()
    write_po(written, new, width=100, omit_header=True)
    path.write_bytes(header + b"\n\n" + written.getvalue().rstrip() + b"\n")


if __name__ == "__main__":
    for each in TRANSLATED:
        update(each)
