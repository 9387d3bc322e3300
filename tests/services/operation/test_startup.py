"""The secrets that a worker starts with."""

import stat

import pytest

from app.errors import StartupError

NO_SECRETS = {"admin_token": None, "site_token": None, "secret_key": None}


async def test_secrets_are_made_once_and_kept_private(start, tmp_path):
    first, second = await start(**NO_SECRETS), await start(**NO_SECRETS)
    assert first.runtime.vault.admin_token == second.runtime.vault.admin_token
    files = [tmp_path / "data" / name for name in NO_SECRETS]
    assert len({path.read_text() for path in files}) == 3
    assert {stat.S_IMODE(path.stat().st_mode) for path in (tmp_path / "data").iterdir()} == {0o600}


@pytest.mark.parametrize("database_server", ["postgres"], indirect=True)
async def test_a_replica_never_makes_up_secrets_that_another_already_has(start, tmp_path):
    await start(**NO_SECRETS)
    with pytest.raises(StartupError, match="SSO_ADMIN_TOKEN is not set"):
        await start(**NO_SECRETS, data_dir=tmp_path / "another")
