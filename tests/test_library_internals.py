"""Each private or undocumented part of a library that we rely on, and where.

pyproject.toml caps these libraries below their next minor version. To raise a cap, install the new
version and run this file: a test that fails names the code to change. Paths are under `app/`.
"""

import ast
import asyncio
import io
import ssl
import sys
import tomllib
import warnings
from importlib.metadata import version
from pathlib import Path

import asyncpg
import httpx
import pytest
import saml2
from fastapi import APIRouter, Depends, FastAPI, Request, Response
from fastapi.dependencies.models import Dependant
from fastapi.routing import iter_route_contexts
from lxml import etree
from packaging.requirements import Requirement
from packaging.version import Version
from ruamel.yaml import YAML, events, nodes, tokens
from ruamel.yaml.error import CommentMark, MarkedYAMLError, ReusedAnchorWarning
from saml2 import saml
from sqlalchemy import JSON, Integer, bindparam, column, inspect, select
from sqlalchemy.dialects.postgresql import asyncpg as asyncpg_dialect
from sqlalchemy.dialects.sqlite import aiosqlite as aiosqlite_dialect
from sqlalchemy.orm import DeclarativeBase, Mapped, make_transient_to_detached, mapped_column
from starlette.exceptions import HTTPException
from starlette.requests import cookie_parser

from app.saml.names import SAML

ROOT = Path(__file__).parents[1]
CAPPED = ["asyncpg", "fastapi", "lxml", "pysaml2", "ruamel.yaml", "sqlalchemy", "starlette"]


@pytest.mark.parametrize("library", CAPPED)
def test_no_minor_version_beyond_the_tested_one_is_allowed(library):
    declared = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    (allowed,) = (each.specifier for each in map(Requirement, declared) if each.name == library)
    tested = Version(version(library))
    assert tested in allowed
    assert f"{tested.major}.{tested.minor + 1}" not in allowed


def test_no_underscore_name_is_taken_from_a_library():
    """It sees imports, and attributes of imported names, but not those of other objects."""
    for path in [*ROOT.glob("app/**/*.py"), *ROOT.glob("migrations/**/*.py")]:
        parts = list(ast.walk(ast.parse(path.read_text("utf-8"))))
        imports = {}
        for node in (each for each in parts if isinstance(each, ast.Import | ast.ImportFrom)):
            for alias in node.names:
                whole = f"{getattr(node, 'module', None) or ''}.{alias.name}".lstrip(".")
                if whole.partition(".")[0] not in {"app", *sys.stdlib_module_names}:
                    imports[alias.asname or alias.name] = whole
        dotted = [ast.unparse(each) for each in parts if isinstance(each, ast.Attribute)]
        used = [*imports.values(), *(each for each in dotted if each.split(".")[0] in imports)]
        assert [each for each in used if "._" in each.replace(".__", ".")] == [], path


# FastAPI and Starlette


def under_a_prefix(endpoint, **options):
    router, app = APIRouter(), FastAPI()
    router.post("/things/{name}")(endpoint)
    app.include_router(router, prefix="/outer", **options)
    return app


async def post(app, **request):
    async with httpx.AsyncClient(transport=httpx.ASGITransport(app)) as client:
        return await client.post("http://app.test/outer/things/one", **request)


async def test_fastapi_keeps_the_whole_pattern_of_the_matched_route_in_the_scope():
    """web/request_context.py labels logs and metrics with it. `scope["route"]` has no prefix."""

    async def endpoint(request: Request):
        return request.scope["fastapi"]["effective_route_context"].path

    assert (await post(under_a_prefix(endpoint))).json() == "/outer/things/{name}"


def test_fastapi_lists_included_routes_with_their_dependencies():
    """web/shortcut.py and web/api_schema.py: `iter_route_contexts` and `Dependant`."""

    def inner(): ...
    def guard(_=Depends(inner)): ...  # noqa: B008
    def endpoint(): ...

    app = under_a_prefix(endpoint, dependencies=[Depends(guard)])
    (route,) = (each for each in iter_route_contexts(app.routes) if each.endpoint is endpoint)
    assert route.path == route.path_format == "/outer/things/{name}"
    assert (route.methods, route.include_in_schema) == ({"POST"}, True)
    assert isinstance(route.dependant, Dependant)
    (dependency,) = route.dependant.dependencies
    assert (dependency.call, dependency.dependencies[0].call) == (guard, inner)


async def test_fastapi_chains_an_error_that_arose_while_it_read_the_body():
    """web/problems.py finds `BodyTooLarge` in the `__cause__` of FastAPI's own error."""

    async def endpoint(body: dict): ...

    async def broken_body():
        raise LookupError
        yield

    app = under_a_prefix(endpoint)
    app.add_exception_handler(HTTPException, lambda _, error: Response(repr(error.__cause__)))
    assert (await post(app, content=broken_body())).text == "LookupError()"


def test_starlette_keeps_a_responses_headers_in_a_list():
    """web/cookies.py appends to `raw_headers`, and web/shortcut.py sends it with `body`."""
    response = Response("hi")
    response.raw_headers.append((b"set-cookie", b"a=1"))
    assert response.headers.items() == [("content-length", "2"), ("set-cookie", "a=1")]
    assert response.body == b"hi"


def test_starlette_parses_a_cookie_header_without_a_request():
    """web/cookies.py calls `cookie_parser` in the session check."""
    assert cookie_parser('a=1; odd={"b": 2}; c="3"') == {"a": "1", "odd": '{"b": 2}', "c": "3"}


def test_starlette_finds_the_application_and_path_parameters_in_the_scope():
    """web/shortcut.py sets these keys itself, as it skips the router."""
    app = FastAPI()
    request = Request({"type": "http", "app": app, "path_params": {"slug": "acme"}})
    assert (request.app, request.path_params) == (app, {"slug": "acme"})


# SQLAlchemy


def test_sqlalchemy_makes_an_instance_whose_values_are_its_dict():
    """models/base.py builds objects from rows with `class_manager.new_instance`."""

    class Base(DeclarativeBase): ...

    class Thing(Base):
        __tablename__ = "things"
        id: Mapped[int] = mapped_column(primary_key=True)
        name: Mapped[str]

    Base.registry.configure()
    thing = Thing.__mapper__.class_manager.new_instance()
    vars(thing).update(id=1, name="old")
    make_transient_to_detached(thing)
    assert (thing.name, inspect(thing).identity, inspect(thing).modified) == ("old", (1,), False)
    thing.name = "new"
    assert inspect(thing).attrs.name.history == (["new"], (), ["old"])
    assert vars(thing)["name"] == "new"


@pytest.mark.parametrize(
    ("driver", "order", "placeholders"),
    [(asyncpg_dialect, ["b", "a"], ["$1", "$2"]), (aiosqlite_dialect, ["b", "a", "b"], ["?"])],
    ids=["asyncpg", "aiosqlite"],
)
def test_sqlalchemy_tells_the_order_of_a_statements_parameters(driver, order, placeholders):
    """database/prepared.py reads `positiontup`, `binds` and `string` of a compiled statement.

    database/statement_batching.py relies on asyncpg's being numbered from $1.
    """
    a, b = bindparam("a", 7), bindparam("b", type_=Integer)
    compiled = select(column("x")).where(b > a, b < column("x")).compile(dialect=driver.dialect())
    assert list(compiled.positiontup) == order
    assert all(each in compiled.string for each in placeholders)
    assert (compiled.binds["a"].required, compiled.binds["a"].value) == (False, 7)
    assert compiled.binds["b"].required


def test_sqlalchemy_converts_values_outside_a_connection():
    """database/prepared.py calls a type's processors itself, with no `coltype`."""
    dialect = aiosqlite_dialect.dialect()
    kind = JSON().dialect_impl(dialect)
    assert kind.bind_processor(dialect)({"a": 1}) == '{"a": 1}'
    assert kind.result_processor(dialect, None)('{"a": 1}') == {"a": 1}


# asyncpg


async def test_asyncpg_says_in_words_that_a_server_offers_no_tls():
    """database/engines.py knows this error only by its text."""

    async def without_tls(reader, writer):
        await reader.readexactly(8)
        writer.write(b"N")
        writer.close()

    async with await asyncio.start_server(without_tls, "127.0.0.1", 0) as server:
        port = server.sockets[0].getsockname()[1]
        with pytest.raises(OSError, match="rejected SSL upgrade"):
            await asyncpg.connect(f"postgresql://me@127.0.0.1:{port}/db?sslmode=require")


@pytest.mark.parametrize(
    ("options", "word"),
    [
        ("sslmode=verify-ca", "certificate"),
        ("sslmode=require&ssl_min_protocol_version=SSLv3", "TLS"),
        ("sslmode=sometimes", "`ssl"),
    ],
)
async def test_asyncpg_says_in_words_that_an_option_is_about_tls(
    options, word, tmp_path, monkeypatch
):
    """database/engines.py knows these errors only by their text."""
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.delenv("PGSSLROOTCERT", raising=False)
    with pytest.raises(asyncpg.ClientConfigurationError, match=word):
        await asyncpg.connect(f"postgresql://me@/db?host={tmp_path}&{options}")


async def test_asyncpg_prepares_an_unnamed_statement_anew_for_each_run_on_postgres(postgres):
    """database/pool.py reuses such statements behind PgBouncer, though a server keeps only one."""
    connection = await asyncpg.connect(postgres.url(), statement_cache_size=0)
    try:
        first = await connection.prepare("SELECT $1::int + 1")
        named = await connection.prepare("SELECT count(*) FROM pg_prepared_statements")
        assert (await first.fetch(1))[0][0] == 2
        assert await named.fetchval() == 0
        assert [row[0] for row in await first.fetchmany([[1], [2]])] == [2, 3]
    finally:
        await connection.close()


# pysaml2 and lxml


def test_pysaml2_reads_and_checks_by_tables_that_a_subclass_can_replace():
    """saml/model.py overrides `c_attributes` and `c_children`.

    saml/assertion.py gives pysaml2 an lxml element where it expects the standard library's.
    """
    required_time = ("authn_instant", "dateTime", True)
    assert saml.AuthnStatement.c_attributes["AuthnInstant"] == required_time
    assert saml.Assertion.c_attributes["IssueInstant"] == ("issue_instant", "dateTime", True)

    class Statement(saml.AuthnStatement):
        c_attributes = {"AuthnInstant": ("authn_instant", "string", True)}

    class Assertion(saml.Assertion):
        c_children = {f"{SAML}AuthnStatement": ("authn_statement", [Statement])}

    root = etree.Element(f"{SAML}Assertion")
    etree.SubElement(root, f"{SAML}AuthnStatement", AuthnInstant="not a time")
    (statement,) = saml2.create_class_from_element_tree(Assertion, root).authn_statement
    assert (type(statement), statement.authn_instant) == (Statement, "not a time")
    statement.verify()
    with pytest.raises(Exception, match="authn_instant"):
        Statement().verify()


def test_lxml_counts_the_names_that_its_parser_keeps():
    """saml/document.py reads `memory_debugger.dict_size` for services/base/offload.py."""
    etree.fromstring("<first/>")
    before = etree.memory_debugger.dict_size()
    etree.fromstring("<a_name_that_no_other_test_uses/>")
    assert etree.memory_debugger.dict_size() == before + 1


def test_lxml_says_in_words_that_a_document_is_too_deep():
    """saml/document.py knows this error only by its text."""
    with pytest.raises(etree.XMLSyntaxError) as raised:
        etree.fromstring("<a>" * 3000 + "</a>" * 3000)
    assert "depth" in raised.value.msg


# ruamel.yaml


def safe_yaml():
    return YAML(typ="safe", pure=True)


def test_ruamel_keeps_the_comments_after_a_value_in_the_third_slot():
    """services/config/yaml_writer.py moves them through `ca.items`."""
    yaml = YAML()
    tree = yaml.load("a: 1  # beside\n# below\n")
    assert tree.ca.items["a"][2].value == "# beside\n# below\n"
    tree["b"] = 2
    tree.ca.items["b"] = [None, None, tokens.CommentToken("\n# moved\n", CommentMark(0)), None]
    yaml.dump(tree, written := io.StringIO())
    assert written.getvalue() == "a: 1  # beside\n# below\nb: 2\n# moved\n"


def test_ruamel_gives_tokens_events_and_nodes_with_their_places():
    """services/config/yaml_reader.py reads events and nodes, and yaml_writer.py reads tokens."""
    source = "a:\n  - 'b'\n"
    scalars = [each for each in safe_yaml().scan(source) if isinstance(each, tokens.ScalarToken)]
    assert [source[each.start_mark.index : each.end_mark.index] for each in scalars] == ["a", "'b'"]
    starts = [e for e in safe_yaml().parse(source) if isinstance(e, events.CollectionStartEvent)]
    assert [each.start_mark.line for each in starts] == [0, 1]
    ((key, items),) = safe_yaml().compose(source).value
    assert (type(key), type(items)) == (nodes.ScalarNode, nodes.SequenceNode)
    assert (str(key.tag), key.style, items.value[0].style) == ("tag:yaml.org,2002:str", None, "'")


def test_ruamel_can_be_told_not_to_warn_of_a_reused_anchor():
    """services/config/yaml_reader.py sets `warn_double_anchors`, as the warning quotes the text."""
    source, quiet = "[&a 1, &a 2]", safe_yaml()
    with pytest.warns(ReusedAnchorWarning):
        safe_yaml().compose(source)
    quiet.composer.warn_double_anchors = False
    with warnings.catch_warnings(record=True, action="always") as caught:
        quiet.compose(source)
    assert caught == []


def test_ruamel_says_in_words_what_it_was_scanning_and_that_it_met_a_tab():
    """services/config/yaml_reader.py knows these errors only by their text."""
    with pytest.raises(MarkedYAMLError) as unclosed:
        safe_yaml().compose("a: 1\nb: 'open\n\n")
    assert ("scanning" in unclosed.value.context, unclosed.value.context_mark.line) == (True, 1)
    with pytest.raises(MarkedYAMLError) as tab:
        safe_yaml().compose("a:\n\tb: 1")
    assert "'\\t'" in tab.value.problem


# The standard library


def test_a_default_tls_context_can_be_given_a_subclass():
    """services/base/outbound.py sets `__class__`, as `create_default_context` takes no class."""

    class Subclass(ssl.SSLContext): ...

    context = ssl.create_default_context()
    context.__class__ = Subclass
    assert isinstance(context, Subclass)
    assert (context.check_hostname, context.verify_mode) == (True, ssl.CERT_REQUIRED)
