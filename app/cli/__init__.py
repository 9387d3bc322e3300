"""Where the `stagedoor` command, and each worker that it starts, begins."""

import gc
import sys
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from fastapi import FastAPI


def _do_without_rich() -> None:
    # httpx and structlog load it wherever it is installed, for displays that we never use.
    # That would cost every worker 4 MB.
    sys.modules.setdefault("rich", None)  # type: ignore[arg-type]


def _collect_seldom() -> None:
    # Imports leave little garbage, and looking for it takes a tenth of a start. A worker sets its
    # own threshold once it is loaded.
    gc.set_threshold(50_000)


def main() -> None:
    _do_without_rich()
    _collect_seldom()
    from app.cli.commands import run

    run()


def worker() -> "FastAPI":
    _do_without_rich()
    _collect_seldom()
    from app.cli import supervisor
    from app.main import from_environment

    return from_environment(is_supervised=supervisor.follow())
