"""Commands inside the test's process, which saves the second that each takes to start."""

import sys
from subprocess import CompletedProcess
from unittest.mock import patch

import pytest
from typer.testing import CliRunner

from app.cli import commands


def run_here(*arguments, **variables):
    """Like `processes.run`."""
    line = ["stagedoor", *map(str, arguments)]
    with CliRunner().isolation(env=variables) as streams, patch.object(sys, "argv", line):
        with pytest.raises(SystemExit) as ended:
            commands.run()
        out, err = (stream.getvalue().decode() for stream in streams[:2])
    return CompletedProcess(line, ended.value.code, out, err)


def assert_one_line(result, words):
    assert (result.returncode, len(result.stderr.splitlines())) == (1, 1), result.stderr
    assert words in result.stderr
