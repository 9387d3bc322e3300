"""Outbound HTTP, and the proxy that the environment names."""

import asyncio
import base64
import os
import socket
from ipaddress import ip_network

import pytest

from app.cli.output import Failure
from app.cli.remote import Remote
from app.errors import MetadataUnavailable
from app.proxies import proxy_for
from app.services.base import outbound
from app.services.setup.drafts.metadata_fetch import fetch
from app.urls import is_public
from tests.support.gateway import ConnectProxy
from tests.support.keys import credential
from tests.support.web_server import WebServer

PAGE = '{"found": true}'


@pytest.fixture(autouse=True)
def no_inherited_proxy(monkeypatch):
    for name in [name for name in os.environ if name.lower().endswith("_proxy")]:
        monkeypatch.delenv(name)


@pytest.fixture
def server(tmp_path, monkeypatch):
    files = credential("web").write(tmp_path)
    monkeypatch.setenv("SSL_CERT_FILE", str(files[0]))
    with WebServer(files) as server:
        server.pages = {"/idp": PAGE, "/old": lambda reply: reply.answer(302, Location="/idp")}
        yield server


@pytest.fixture
async def proxy(server, monkeypatch):
    async with ConnectProxy(server.server_port) as proxy:
        monkeypatch.setenv("HTTPS_PROXY", proxy.url)
        yield proxy


@pytest.fixture(params=["service", "command"])
def get(request):
    """Fetch the page, each way that we call out."""

    async def get(url):
        if request.param == "service":
            assert await fetch(f"{url}/idp") == PAGE.encode()
        else:
            await asyncio.to_thread(Remote(url).call, "GET", "/idp", expect="found")

    return get


async def test_https_goes_through_the_proxy_unless_exempt(get, server, proxy, monkeypatch):
    await get(server.url)
    assert proxy.asked == [f"CONNECT localhost:{server.server_port}"]
    monkeypatch.setenv("NO_PROXY", "fd00::/8, localhost")
    await get(server.url)
    assert (len(proxy.asked), len(server.requested)) == (1, 2)


async def test_plain_http_on_loopback_never_leaves_by_a_proxy(get, web_server, proxy, monkeypatch):
    monkeypatch.setenv("HTTP_PROXY", proxy.url)
    monkeypatch.setenv("ALL_PROXY", proxy.url)
    web_server.pages["/idp"] = PAGE
    await get(web_server.url)
    assert proxy.asked == []


async def test_a_proxy_gets_its_password_and_no_error_does(get, server, proxy, monkeypatch):
    proxy.demanded_header = f"Basic {base64.b64encode(b'ops:hunter2@').decode()}"
    monkeypatch.setenv("HTTPS_PROXY", f"ops:hunter2%40@127.0.0.1:{proxy.port}")
    await get(server.url)
    for value, cause in [
        (f"http://ops:hunter2@127.0.0.1:{proxy.port}", "407"),
        (f"socks5://ops:hunter2@127.0.0.1:{proxy.port}", "HTTPS_PROXY must be"),
        ("http://ops:hunter2", "HTTPS_PROXY must be"),
    ]:
        monkeypatch.setenv("HTTPS_PROXY", value)
        with pytest.raises((MetadataUnavailable, Failure), match=cause) as failed:
            await get(server.url)
        assert "hunter2" not in str(failed.value)


async def test_tls_is_verified_through_the_proxy(get, server, proxy, monkeypatch, tmp_path):
    monkeypatch.setenv("SSL_CERT_FILE", str(credential("smtp").write(tmp_path)[0]))
    with pytest.raises((MetadataUnavailable, Failure), match="CERTIFICATE_VERIFY_FAILED"):
        await get(server.url)
    assert (len(proxy.asked), server.requested) == (1, [])


async def test_a_name_that_only_the_proxy_knows_is_fetched(server, proxy, monkeypatch):
    look_up = socket.getaddrinfo

    def addresses_only(host, port, *_, **__):
        return look_up(host, port, type=socket.SOCK_STREAM, flags=socket.AI_NUMERICHOST)

    monkeypatch.setattr(socket, "getaddrinfo", addresses_only)
    assert await fetch(f"{server.url}/old") == PAGE.encode()


async def test_addresses_are_checked_before_the_proxy_is_asked(server, proxy, monkeypatch):
    monkeypatch.setattr(outbound, "is_link_local", lambda _: True)
    with pytest.raises(MetadataUnavailable, match="link-local"):
        await fetch(f"{server.url}/idp")
    assert proxy.asked == []


def test_only_addresses_of_the_internet_are_public():
    inner = (
        "127.0.0.1 0.0.0.0 10.1.2.3 172.16.0.1 192.168.1.1 100.64.0.1 169.254.1.1 168.63.129.16 "
        "224.0.0.1 240.0.0.1 :: ::1 fd00::1 fe80::1 fec0::1 ff0e::1 ::ffff:10.0.0.1 ::10.0.0.1 "
        "64:ff9b::10.0.0.1 2002:a00:1:: 2001::1"
    )
    assert [address for address in inner.split() if is_public(address)] == []
    assert all(map(is_public, ("93.184.216.34", "2606:2800:220:1::1", "64:ff9b::93.184.216.34")))
    allowed = [ip_network("10.1.0.0/16")]
    assert (is_public("10.1.2.3", allowed), is_public("10.2.0.1", allowed)) == (True, False)


async def test_a_proxy_is_given_the_checked_address_of_an_outsiders_url(server, proxy, monkeypatch):
    url, loopback = f"{server.url}/old", [ip_network("127.0.0.0/8"), ip_network("::1")]
    with pytest.raises(MetadataUnavailable, match="public address"):
        await fetch(url, public_or=())
    assert proxy.asked == []
    assert await fetch(url, public_or=loopback) == PAGE.encode()
    assert set(proxy.asked) == {f"CONNECT 127.0.0.1:{server.server_port}"}

    look_up = socket.getaddrinfo

    def knows_one_name(host, port, *_, **__):
        host = "127.0.0.1" if host == "other.test" else host
        return look_up(host, port, type=socket.SOCK_STREAM, flags=socket.AI_NUMERICHOST)

    monkeypatch.setattr(socket, "getaddrinfo", knows_one_name)
    with pytest.raises(MetadataUnavailable, match="public address"):
        await fetch(url, public_or=loopback)
    with pytest.raises(MetadataUnavailable, match="Hostname mismatch"):
        await fetch(url.replace("localhost", "other.test"), public_or=loopback)


async def test_a_post_keeps_its_body_and_follows_no_redirect(server, monkeypatch):
    received = []

    def take(reply):
        body = reply.body()
        received.append((reply.headers["Host"], reply.headers["X-Kind"], body))
        reply.answer(307, Location="/idp")

    monkeypatch.setattr(server.RequestHandlerClass, "do_POST", take, raising=False)
    answer = await outbound.call(
        "POST", f"{server.url}/hook", seconds=30, headers={"X-Kind": "test"}, content=b"{}"
    )
    assert (answer.status, received) == (307, [(f"localhost:{server.server_port}", "test", b"{}")])


@pytest.mark.parametrize(
    ("entry", "host", "is_exempt"),
    [
        ("*", "idp.example.com", True),
        ("Example.com", "idp.example.com", True),
        (".example.com", "example.com", True),
        ("*.example.com", "idp.example.com", True),
        ("example.com", "notexample.com", False),
        ("example.com:443", "example.com", True),
        ("example.com:443", "example.com:8443", False),
        ("https://example.com", "example.com", True),
        ("192.0.2.0/24", "192.0.2.7", True),
        ("192.0.2.0/24", "198.51.100.7", False),
        ("2001:db8::/32", "[2001:db8::1]", True),
        ("::1", "[::1]:8443", True),
        (",", "example.com", False),
    ],
)
def test_no_proxy_is_read_as_other_programs_read_it(monkeypatch, entry, host, is_exempt):
    monkeypatch.setenv("https_proxy", "127.0.0.1:3128")
    monkeypatch.setenv("no_proxy", entry)
    assert (proxy_for(f"https://{host}/") is None) is is_exempt
