"""Released versions of Stagedoor, taken from git's history and run as they were."""

import subprocess

import pytest

from tests.support.processes import ROOT, require

RELEASES = {"0760849": "0001", "0cbd450": "0007"}
"""Each released commit, and the schema that it writes."""


def check_out(commit, folder):
    archive = subprocess.run(
        [require("git", "git"), "archive", commit], cwd=ROOT, capture_output=True, check=False
    )
    if archive.returncode:
        pytest.skip(f"needs a clone whose history has the commit {commit}")
    subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
    return folder
