"""`stagedoor inspect`, with no service."""

import base64
import json
from datetime import timedelta
from urllib.parse import quote, urlencode

import pytest
from lxml import etree

from app.saml.sp_metadata import build_metadata
from tests.support.clients import ADMIN_TOKEN
from tests.support.commands import assert_one_line, run_here
from tests.support.idp import Idp, encoded, person
from tests.support.processes import free_port
from tests.support.verifier import IDP, NOW, OURS, REQUEST, response
from tests.support.xml_security import NS

DOCUMENT = response({"mail": "a@example.com", "note": "\x9b31m"})
BASE64, WRAPPED = encoded(DOCUMENT), base64.encodebytes(DOCUMENT).decode()
BODY = urlencode({"SAMLResponse": BASE64, "RelayState": REQUEST})
FOR_CMD = BODY.replace("%", "^%^").replace("&", "^&")
FOR_HTML = WRAPPED.replace("+", "&#x2b;").replace("\n", "&#13;&#10;")
FIELD = f'<input type="hidden" value="{FOR_HTML}" name="SAMLResponse"/>'
HAR = {
    "url": "https://sso.example.com/saml/slo?SAMLResponse=fZFBa8MwDIX%2FSvA9",
    "content": {"text": f"<html><form>{FIELD}</form></html>"},
    "postData": {"text": BODY, "params": [{"name": "SAMLResponse", "value": quote(BASE64)}]},
}
SAVED = {
    "XML": DOCUMENT,
    "XML in UTF-16": f'<?xml version="1.0" encoding="UTF-8"?>\r\n{DOCUMENT.decode()}'.encode(
        "utf-16"
    ),
    "wrapped base64": WRAPPED,
    "escaped base64": f'"{quote(BASE64)}"',
    "a form body": urlencode({"RelayState": "r", "SAMLResponse": WRAPPED}) + "\n",
    "a form body, wrapped anywhere": "\n".join(BODY[at : at + 19] for at in range(0, 9000, 19)),
    "a decoded form body": f"SAMLResponse={BASE64}&RelayState=r",
    "a panel's rows": f"SAMLResponse: {BASE64}\r\nRelayState: {REQUEST}\r\n",
    "a panel's rows, RelayState first": f"RelayState: {REQUEST}\nSAMLResponse: {WRAPPED}",
    "a panel's cells": f"SAMLResponse\n{BASE64}\nRelayState\n{REQUEST}",
    "a panel's quoted cells": f'SAMLResponse\t"{BASE64}"\nRelayState\t"{REQUEST}"',
    "JSON": json.dumps({"Form data": {"SAMLResponse": WRAPPED}}).replace("/", "\\/"),
    "cURL": f"curl '{IDP.acs_url}' \\\n  -H 'Accept: */*' \\\n  --data-raw '{BODY}'",
    "cURL for cmd": f'curl ^"{IDP.acs_url}^" ^\r\n  --data-raw ^"{FOR_CMD}^"',
    "PowerShell": f'Invoke-WebRequest -Uri "{IDP.acs_url}" `\n-Body "{BODY}"',
    "fetch": f'fetch("{IDP.acs_url}", {json.dumps({"body": BODY, "method": "POST"})});',
    "a request in a code page": f"POST / HTTP/1.1\r\nX-Note: 制作\r\n\r\n{BODY}".encode("cp932"),
    "a page's source": f"<!DOCTYPE html>\n<html><body><form>{FIELD}</form></body></html>",
    "one field's source": FIELD,
    "HAR": json.dumps(HAR, indent=2),
}


def write(path, content):
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return str(path)


def arguments(folder, saved=DOCUMENT):
    return [
        *("inspect", write(folder / "saved", saved)),
        *("--certificate", str(IDP.signer.write(folder)[0]), "--issuer", IDP.issuer),
        *("--entity-id", IDP.audience, "--acs-url", IDP.acs_url),
    ]


def judge(folder, saved, *flags):
    flags = [*arguments(folder, saved), "--request-id", REQUEST, "--json", *flags]
    result = run_here(*flags)
    verdict = json.loads(result.stdout)
    assert result.returncode == (0 if verdict["valid"] else 1)
    return verdict


def failures(verdict):
    return {check["name"]: check for check in verdict["checks"] if not check["passed"]}


@pytest.mark.parametrize("saved", SAVED.values(), ids=SAVED)
def test_a_response_is_read_however_it_was_saved(tmp_path, saved):
    verdict = judge(tmp_path, saved, "--at", NOW.isoformat())
    assert (verdict["valid"], verdict["code"]) == (True, None)
    assert (verdict["name_id"], verdict["attributes"]["mail"]) == ("subject-1", ["a@example.com"])
    assert "missing login_id" in str(verdict["warnings"])


@pytest.mark.parametrize("padding", range(3))
def test_the_next_row_is_not_taken_for_more_base64(tmp_path, padding):
    saved = f"SAMLResponse\n{encoded(DOCUMENT + b' ' * padding)}\nRelayState\nabcd"
    assert judge(tmp_path, saved, "--at", "issued")["valid"]


@pytest.mark.parametrize(
    ("saved", "found"),
    [
        ("\n", "an empty file"),
        ("<html><body>Sign in</body></html>", "a web page"),
        ("SAMLRequest: fZFBa8MwDIX\nRelayState: r", "a SAMLRequest"),
        ("SAMLResponse: \nRelayState: r", "empty"),
        (f"{BODY}\nSAMLResponse: {encoded(response())}", "2 different"),
        ("Sign-in failed!", "other text"),
    ],
    ids=range(6),
)
def test_what_was_copied_in_its_place_is_named(tmp_path, saved, found):
    check = failures(judge(tmp_path, saved))["encoding"]
    assert (found in check["found"], "network panel" in check["advice"]) == (True, True)


def test_indented_xml_is_named_as_what_may_have_broken_the_signature(tmp_path):
    verdict = judge(tmp_path, etree.tostring(etree.fromstring(DOCUMENT), pretty_print=True))
    assert ("signature" in failures(verdict), "indented" in verdict["warnings"][0]) == (True, True)


def test_an_old_file_is_not_blamed_on_a_clock(tmp_path):
    earlier = Idp(clock=lambda: NOW - timedelta(minutes=3))
    saved = earlier.response(REQUEST, person(email=None), seconds=60)
    verdict = judge(tmp_path, saved)
    assert (verdict["valid"], verdict["valid_when_issued"]) == (False, True)
    for check in failures(verdict).values():
        assert ("--at issued" in check["advice"], "clock" in check["advice"]) == (True, False)
    assert "missing email" in str(verdict["warnings"])
    assert judge(tmp_path, saved, "--at", "issued")["valid"]
    assert "clock is 180 seconds behind" in str(judge(tmp_path, saved, "--at", NOW.isoformat()))

    misdirected = judge(tmp_path, saved, "--entity-id", "another")
    assert misdirected["valid_when_issued"] is False
    assert "entity_id" in failures(misdirected)["audience"]["advice"]
    assert "ahead of ours" in str(judge(tmp_path, response(clock_error=86400)))


def test_a_key_that_only_the_service_has_is_not_called_missing(tmp_path):
    options = write(tmp_path / "options", "service_provider: {private_key: generate}")
    verdict = judge(tmp_path, response(encrypt_for=OURS.pem), "--options", options)
    assert "never leaves the service" in failures(verdict)["decryption"]["advice"]


def test_it_exits_by_the_verdict_and_prints_no_control_characters(tmp_path):
    def inspect(*flags, saved=DOCUMENT):
        return run_here(*arguments(tmp_path, saved), "--at", NOW.isoformat(), *flags)

    valid = inspect("--request-id", REQUEST)
    assert (valid.returncode, "Valid." in valid.stdout, "\x9b" in valid.stdout) == (0, True, False)
    as_json = inspect("--request-id", REQUEST, "--json").stdout
    assert ("\x9b" in as_json, json.loads(as_json)["attributes"]["note"]) == (False, ["\x9b31m"])
    unasked = inspect()
    assert (unasked.returncode, "--request-id" in unasked.stdout) == (1, True)
    assert inspect(saved=IDP.response(None)).returncode == 0
    for flag, value, named in [("--at", "noon", "--at"), ("--options", "absent", "absent")]:
        assert_one_line(inspect(flag, value), named)


def test_metadata_stands_in_for_the_four_flags(tmp_path):
    ours = build_metadata(
        IDP.audience, IDP.acs_url, "", [], authn_requests_signed=False, want_assertions_signed=False
    )
    flags = ["inspect", write(tmp_path / "saved", BODY), "--at", "issued"]
    flags += ["--metadata", write(tmp_path / "idp.xml", IDP.metadata())]
    nowhere = {"SSO_BASE_URL": f"http://127.0.0.1:{free_port()}", "SSO_ADMIN_TOKEN": ADMIN_TOKEN}
    half = run_here(*flags, **nowhere)
    assert (half.returncode, "Missing --entity-id, --acs-url" in half.stderr) == (2, True)
    assert "cannot reach" in half.stderr
    flags += ["--metadata", write(tmp_path / "ours.xml", ours)]
    assert run_here(*flags, **nowhere).returncode == 0
    for wrong in (["--issuer", "another"], ["--request-id", "_another"]):
        assert run_here(*flags, *wrong, **nowhere).returncode == 1


def test_the_issuer_picks_one_idp_from_an_aggregate(tmp_path):
    both = Idp(issuer="another", signer=OURS).metadata() + IDP.metadata()
    aggregate = f'<EntitiesDescriptor xmlns="{NS["md"]}">{both}</EntitiesDescriptor>'
    flags = ["inspect", write(tmp_path / "saved", BODY), "--at", "issued"]
    flags += ["--entity-id", IDP.audience, "--acs-url", IDP.acs_url]
    flags += ["--metadata", write(tmp_path / "idps.xml", aggregate)]
    assert run_here(*flags, "--issuer", IDP.issuer).returncode == 0
    assert_one_line(run_here(*flags), "(--issuer)")
