"""Commands that cannot start, `migrate` and `--version`."""

import socket
import subprocess
import sys
from pathlib import Path

import pytest

from app import __version__
from tests.support.commands import assert_one_line
from tests.support.processes import ROOT, STAGEDOOR, environment, free_port, run


@pytest.mark.parametrize(
    ("variables", "words"),
    [
        ({"SSO_BASE_URL": "sso.example.com"}, "SSO_BASE_URL"),
        ({"SSO_SMTP_URL": "smpt://user:hunter2@localhost"}, "SSO_SMTP_URL"),
        ({"SSO_DATABASE_URL": "postgres://user:hunter2@127.0.0.1:{closed}/db"}, "SSO_DATABASE_URL"),
        ({"SSO_DATABASE_URL": "sqlite"}, "SSO_DATABASE_URL"),
        ({"SSO_MAIL_FROM": "Studio, Inc. <sso@example.com>"}, "SSO_MAIL_FROM"),
        ({"SSO_MAIL_FROM": "sso@"}, "SSO_MAIL_FROM"),
        ({"SSO_ADMIN_TOKEN": "hunter2", "SSO_SITE_TOKEN": "hunter2"}, "must differ"),
    ],
)
def test_a_bad_setting_is_one_line_with_no_secret(tmp_path, variables, words):
    variables = {name: value.format(closed=free_port()) for name, value in variables.items()}
    result = run("serve", "--port", free_port(), cwd=tmp_path, **variables)
    assert_one_line(result, words)
    assert "hunter2" not in result.stderr


def test_a_port_in_use_is_one_line(tmp_path):
    with socket.create_server(("127.0.0.1", port := free_port())):
        assert_one_line(run("serve", "--port", port, cwd=tmp_path), "cannot listen")


def test_migrate_and_alembic_agree(tmp_path, database_url):
    variables = {"SSO_DATABASE_URL": database_url, "SSO_DATA_DIR": tmp_path / "data"}
    alembic = Path(sys.executable).with_name("alembic")
    subprocess.run([alembic, "upgrade", "head"], cwd=ROOT, env=environment(**variables), check=True)
    current = subprocess.check_output([alembic, "current"], cwd=ROOT, env=environment(**variables))
    assert b"(head)" in current
    assert run("migrate", cwd=tmp_path, **variables).returncode == 0


def test_the_version_needs_no_service(tmp_path):
    assert run("--version", cwd=tmp_path, program=STAGEDOOR).stdout == f"stagedoor {__version__}\n"


def test_a_secret_in_another_encoding_is_one_line(tmp_path):
    (tmp_path / "admin_token").write_text("hunter2", "utf-16")
    assert_one_line(run("status", cwd=tmp_path, SSO_DATA_DIR=tmp_path), "save it as UTF-8")
