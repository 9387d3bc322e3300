"""Pairing an answer's writes must never hold one back."""

import asyncio
from contextlib import asynccontextmanager

import pytest
from starlette.requests import Request
from starlette.responses import Response, StreamingResponse
from uvicorn import Config
from uvicorn.server import ServerState

from app.cli.protocol import PairingProtocol

GET = b"GET / HTTP/1.1\r\nHost: localhost\r\n\r\n"


async def echo(scope, receive, send):
    await Response(await Request(scope, receive).body() or b"empty")(scope, receive, send)


@asynccontextmanager
async def connected(app):
    config, state = Config(app, log_config=None, ws="none", interface="asgi3"), ServerState()
    server = await asyncio.get_running_loop().create_server(
        lambda: PairingProtocol(config, state, {}), "127.0.0.1", 0
    )
    async with server, asyncio.timeout(30):
        reader, writer = await asyncio.open_connection(*server.sockets[0].getsockname())
        yield reader, writer, state
        writer.close()
        while state.connections:  # noqa: ASYNC110
            await asyncio.sleep(0.01)


async def test_a_head_and_its_body_are_one_write(monkeypatch):
    async with connected(echo) as (reader, writer, state):
        writer.write(GET)
        await reader.readuntil(b"empty")
        (protocol,) = state.connections
        transport, writes = protocol.transport._transport, []
        write = transport.write
        monkeypatch.setattr(transport, "write", lambda data: writes.append(data) or write(data))
        writer.write(GET * 2)
        answers = [await reader.readuntil(b"empty") for _ in range(2)]
    assert writes == answers


async def test_a_caller_that_waits_to_be_asked_for_its_body_is_asked():
    async with connected(echo) as (reader, writer, _):
        writer.write(b"POST / HTTP/1.1\r\nExpect: 100-continue\r\nContent-Length: 4\r\n\r\n")
        assert await reader.readuntil(b"\r\n\r\n") == b"HTTP/1.1 100 Continue\r\n\r\n"
        writer.write(b"body")
        assert (await reader.readuntil(b"body")).startswith(b"HTTP/1.1 200")


async def test_no_part_of_a_stream_waits_for_the_next():
    was_read = asyncio.Queue()

    async def parts():
        for part in (b"one", b"two", b"three"):
            yield part
            await was_read.get()

    async with connected(StreamingResponse(parts())) as (reader, writer, _):
        writer.write(GET)
        for part in (b"one", b"two", b"three"):
            was_read.put_nowait(await reader.readuntil(part))
        assert await reader.readuntil(b"0\r\n\r\n") == b"\r\n0\r\n\r\n"


@pytest.mark.parametrize(
    ("request_", "status"), [(b"nonsense\r\n\r\n", b"400"), (b"HEAD / HTTP/1.0\r\n\r\n", b"200")]
)
async def test_the_last_words_are_sent_before_closing(request_, status):
    async with connected(echo) as (reader, writer, _):
        writer.write(request_)
        assert (await reader.read()).split()[1] == status
