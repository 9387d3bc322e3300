"""Starts `stagedoor` as a real process, without the seconds that its imports take each time.

One server imports the program, and forks for each command line. Run as a script, this file is that
server.
"""

import atexit
import gc
import json
import os
import runpy
import select
import signal
import socket
import subprocess
import sys
from contextlib import suppress
from functools import cache
from pathlib import Path

_PRELOADED = ("app.cli.commands", "alembic.command", "uvicorn", "uvloop", "aiosqlite", "asyncpg")
_MESSAGE_BYTES = 1 << 17


class Forked:
    """The parts of `subprocess.Popen` that tests use. It leads a process group of its own."""

    def __init__(self, tree, arguments, *, cwd, env, streams):
        self.returncode = None
        self._reports, theirs = socket.socketpair(type=socket.SOCK_SEQPACKET)
        request = json.dumps([arguments, str(cwd), env]).encode()
        with theirs:
            files = [theirs.fileno(), *(stream.fileno() for stream in streams)]
            socket.send_fds(_server(tree), [request], files)
        self.pid = int(self._reports.recv(32))

    def wait(self, timeout=None):
        if self.returncode is None:
            self._reports.settimeout(timeout)
            self.returncode = int(self._reports.recv(32))
            self._reports.close()
        return self.returncode

    def poll(self):
        with suppress(BlockingIOError):
            return self.wait(0)

    def send_signal(self, number):
        if self.poll() is None:
            with suppress(ProcessLookupError):  # It may have ended just now.
                os.kill(self.pid, number)

    def terminate(self):
        self.send_signal(signal.SIGTERM)


@cache
def _server(tree):
    ours, theirs = socket.socketpair(type=socket.SOCK_SEQPACKET)
    with theirs:
        # -P keeps this folder off the path, where its modules would hide others.
        server = subprocess.Popen([sys.executable, "-P", __file__, tree], stdin=theirs)
    atexit.register(server.wait)
    atexit.register(ours.close)
    return ours


def _preload():
    for name in _PRELOADED:
        __import__(name)
    from fastapi.routing import iter_route_contexts
    from sqlalchemy.orm import configure_mappers

    from app.main import create_app
    from app.settings import Settings

    # By its path, since a released checkout has a `tests` of its own.
    route_cache = runpy.run_path(str(Path(__file__).with_name("route_cache.py")))
    route_cache["shared_routes"]().start()
    list(iter_route_contexts(create_app(Settings.model_construct()).routes))
    configure_mappers()


def _serve():
    """Returns only in a child, which is then ready to run the command."""
    requests, reports = socket.socket(fileno=os.dup(0)), {}
    while True:
        for ready in select.select([requests, *reports], [], [])[0]:
            if ready is not requests:
                pid, report = reports.pop(ready)
                os.close(ready)
                with report, suppress(OSError):
                    report.send(b"%d" % os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1]))
                continue
            request, files, *_ = socket.recv_fds(requests, _MESSAGE_BYTES, 4)
            if not request:
                sys.exit()
            report, streams = socket.socket(fileno=files[0]), files[1:]
            if not (pid := os.fork()):
                os.setsid()
                report.send(b"%d" % os.getpid())
                for ended, (_, other) in reports.items():
                    os.close(ended)
                    other.close()
                requests.close()
                report.close()
                return _become(*json.loads(request), streams)
            reports[os.pidfd_open(pid)] = pid, report
            for stream in streams:
                os.close(stream)


def _become(arguments, cwd, env, streams):
    for number, stream in enumerate(streams):
        os.dup2(stream, number)
        os.close(stream)
    sys.stdin = open(0, closefd=False)  # noqa: SIM115 (The old one thinks that it reads a socket.)
    os.chdir(cwd)
    os.environ.clear()
    os.environ.update(env)
    sys.argv = ["stagedoor", *arguments]


if __name__ == "__main__":
    sys.path.insert(0, sys.argv[1])
    gc.disable()
    _preload()
    gc.freeze()
    gc.enable()
    _serve()
    from app.cli import main

    main()
