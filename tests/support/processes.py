"""Programs that tests start, always on loopback and always stopped by their own ID."""

import asyncio
import atexit
import inspect
import os
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from pathlib import Path

import httpx
import pytest

from tests.support.clients import ADMIN_TOKEN, SECRET_KEY, SITE_TOKEN
from tests.support.fork_server import Forked

ROOT = Path(__file__).parents[2]
STAGEDOOR = os.environ.get("STAGEDOOR_COMMAND") or str(Path(sys.executable).with_name("stagedoor"))
"""The variable points the tests at an installed package, as scripts/check-packages does."""
SECRETS = {
    "SSO_ADMIN_TOKEN": ADMIN_TOKEN,
    "SSO_SITE_TOKEN": SITE_TOKEN,
    "SSO_SECRET_KEY": SECRET_KEY,
}
PATIENCE = 180  # Only a failing test waits this long. On a busy machine, a start can take a minute.
# Below the ports that the kernel hands to clients, and apart for each pytest worker.
_WORKER = int(os.environ.get("PYTEST_XDIST_WORKER", "gw0")[2:])
_PORTS = iter(range(20_000 + _WORKER * 1000, 21_000 + _WORKER * 1000))
_claims = ExitStack()
atexit.register(_claims.close)


def require(program, package, path=None):
    found = shutil.which(program, path=path) or shutil.which(program, path="/usr/sbin")
    if found is None:
        pytest.skip(f"needs the system package {package}")
    return found


def free_port():
    for port in _PORTS:
        # A server takes a while to bind it. Holding the same number for UDP keeps other runs off.
        claim = _claims.enter_context(socket.socket(type=socket.SOCK_DGRAM))
        with suppress(OSError):
            claim.bind(("127.0.0.1", port))
            socket.create_server(("127.0.0.1", port)).close()
            return port
        claim.close()
    raise RuntimeError("no free port")


def environment(**variables):
    inherited = {name: value for name, value in os.environ.items() if not name.startswith("SSO_")}
    return inherited | {name: str(value) for name, value in variables.items() if value is not None}


async def eventually(condition, seconds=PATIENCE):
    """Wait for a condition, and return its value."""
    deadline = time.monotonic() + seconds
    while True:
        value = condition()
        if value := await value if inspect.isawaitable(value) else value:
            return value
        assert time.monotonic() < deadline, "the condition never came to hold"
        await asyncio.sleep(0.1)


def command_of(tree):
    """The `stagedoor` command of another checkout."""
    code = f"import sys; sys.path.insert(0, {str(tree)!r}); from app.cli import main; main()"
    return [sys.executable, "-c", code]


def _start(command, streams, **how):
    program, *arguments = command
    if isinstance(program, Checkout):
        if sys.platform == "linux":
            return Forked(str(program.tree), list(map(str, arguments)), streams=streams, **how)
        command = [*command_of(program.tree), *arguments]
    named = dict(zip(("stdin", "stdout", "stderr"), streams, strict=True))
    return subprocess.Popen(list(map(str, command)), start_new_session=True, **named, **how)


@dataclass
class Checkout:
    """Stands for its `stagedoor` in a command line, and starts sooner than the installed one."""

    tree: Path = ROOT


class Process:
    def __init__(self, command, log, *, cwd=None, **variables):
        self.log = log
        with Path(os.devnull).open() as nothing, log.open("ab") as output:
            streams = nothing, output, output
            self.child = _start(
                command, streams, cwd=cwd or log.parent, env=environment(**variables)
            )

    @property
    def output(self):
        return self.log.read_text()

    async def answers_at(self, url, seconds=PATIENCE):
        async def is_up():
            assert self.child.poll() is None, self.output
            with suppress(httpx.TransportError):
                return (await http.get(url)).status_code < 500

        async with plain_client() as http:
            await eventually(is_up, seconds)
        return self

    async def exit_code(self):
        await eventually(lambda: self.child.poll() is not None)
        return self.child.returncode

    def kill(self):
        _kill(self.child)


def plain_client(**options):
    # Loading the system's certificates takes longer than most tests do.
    return httpx.AsyncClient(**{"trust_env": False, "verify": False, "timeout": PATIENCE} | options)


def run(*arguments, cwd, given=None, program=None, **variables):
    """Run the stagedoor command to its end."""
    command = [program or Checkout(), *arguments]
    with ExitStack() as stack:
        streams = [stack.enter_context(tempfile.TemporaryFile("w+")) for _ in range(3)]
        streams[0].write(given or "")
        streams[0].seek(0)
        child = _start(command, streams, cwd=cwd, env=environment(**variables))
        try:
            code = child.wait(PATIENCE)
        finally:
            _kill(child)
        for stream in streams:
            stream.seek(0)
        return subprocess.CompletedProcess(command, code, streams[1].read(), streams[2].read())


def _kill(child):
    if child.poll() is None:
        with suppress(ProcessLookupError):  # It may have ended just now.
            os.killpg(child.pid, signal.SIGKILL)
    child.wait()
