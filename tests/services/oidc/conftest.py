import pytest

from app.oidc import jose
from tests.support.applications import Client

_keys = []


@pytest.fixture(autouse=True)
def keys_made_once(monkeypatch):
    """Real keys, but the same ones for each test, since making and loading one is slow."""
    unused, make = list(_keys), jose.new_key

    def new_key():
        if unused:
            return unused.pop(0)
        _keys.append(make())
        return _keys[-1]

    monkeypatch.setattr(jose, "new_key", new_key)


@pytest.fixture
async def wiki(sso, web_server):
    return await Client(sso, web_server).register()


@pytest.fixture
async def ada(sso):
    return await sso.signed_in()
