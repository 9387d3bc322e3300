"""Where messages are parsed, given that libxml2 keeps every name that it meets."""

import gc
import secrets
import threading

import pytest
from lxml import etree

from app.saml.document import names_kept
from app.services.base import offload
from tests.support.clients import ACS
from tests.support.edits import LOGIN, write
from tests.support.idp import encoded, person


async def test_made_up_xml_names_cannot_fill_a_workers_memory(sso, monkeypatch):
    await sso.signed_in()
    before = names_kept()
    await sso.signed_in(person("another"))
    assert names_kept() == before

    async def where_work_runs():
        return await offload.work_on_message(
            20_000, lambda: (threading.current_thread(), names_kept())
        )

    monkeypatch.setattr(offload, "_BYTES_WITH_NEW_NAMES", 50_000)
    monkeypatch.setattr(offload, "_loop_allowance", offload._NameAllowance())
    monkeypatch.setattr(offload, "_parser_thread", offload._ParserThread())
    threads = set()
    for _ in range(20):
        names = "".join(f"<a{secrets.token_hex(8)}/>" for _ in range(500))
        assert (await sso.visitor().post(f"<r>{names}</r>".encode())).status_code == 400
        thread, kept = await where_work_runs()
        threads.add(thread)
        assert kept - names_kept() < 2000
    assert 0 < names_kept() - before < 2000
    assert len(threads) > 3
    assert {each for each in threads if each.is_alive()} == {threading.current_thread(), thread}

    # Once the names stop, one thread serves every sign-in, however many there are.
    await sso.signed_in()
    settled = await where_work_runs()
    for _ in range(12):
        await sso.signed_in()
    assert await where_work_runs() == settled


@pytest.mark.parametrize("path", [ACS, "/saml/slo"])
async def test_a_refused_message_is_freed_without_waiting_for_a_collection(sso, path):
    def trees():
        return sum(isinstance(each, etree._Document) for each in gc.get_objects())

    form = {"SAMLResponse": encoded(sso.idp.response("_unknown", tamper=write(LOGIN, "x")))}
    await sso.anyone.post(path, data=form)
    gc.collect()
    gc.disable()
    try:
        before = trees()
        assert (await sso.anyone.post(path, data=form)).status_code == 400
        assert trees() == before
    finally:
        gc.enable()
