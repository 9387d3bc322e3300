"""What uvicorn's supervisor of several workers leaves to us."""

import multiprocessing
import os
import signal
import socket
import sys
import tempfile
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

from app.cli.output import Failure


@contextmanager
def shared_metrics_folder() -> Iterator[None]:
    with tempfile.TemporaryDirectory(prefix="stagedoor-metrics-") as folder, ExitStack() as stack:
        os.environ["PROMETHEUS_MULTIPROC_DIR"] = folder
        if sys.platform != "win32":
            import fcntl

            stack.callback(os.close, handle := os.open(folder, os.O_RDONLY))
            fcntl.flock(handle, fcntl.LOCK_SH)  # systemd-tmpfiles does not clean a locked folder.
        yield


@contextmanager
def failing_unless_told_to_stop() -> Iterator[None]:
    """The supervisor returns alike after a signal, and after a worker has failed to start."""
    received, sink = socket.socketpair()
    with received, sink:
        received.setblocking(False)
        sink.setblocking(False)
        before = signal.set_wakeup_fd(sink.fileno(), warn_on_full_buffer=False)
        try:
            yield
        finally:
            signal.set_wakeup_fd(before)
        with suppress(BlockingIOError):
            if {signal.SIGTERM, signal.SIGINT} & set(received.recv(65536)):
                return
    raise Failure("a worker could not start, and the log says why")


def follow() -> bool:
    """In a worker, end when the supervisor does, even if it is killed. False if there is none."""
    if (supervisor := multiprocessing.parent_process()) is None:
        return False

    def stop_after_it() -> None:
        supervisor.join()
        os.kill(os.getpid(), signal.SIGTERM)

    threading.Thread(target=stop_after_it, daemon=True).start()
    return True
