"""One signed response, from its base64 to its attributes, in process."""

import base64
import time
from collections.abc import Callable
from functools import partial

import xmlsec
from lxml import etree
from onelogin.saml2.response import OneLogin_Saml2_Response
from onelogin.saml2.settings import OneLogin_Saml2_Settings
from saml2 import BINDING_HTTP_POST

from app.clock import system_clock
from app.saml.bindings import decode_base64
from app.saml.certificates import read_certificates
from app.saml.checks import Findings
from app.saml.response import verify_response
from app.saml.trust import Trust
from benchmarks import report
from benchmarks.peers import stock_pysaml2
from tests.support.idp import Idp, encoded, person

ROUNDS = 45
ROUND_SECONDS = 0.12
REQUEST = "_request"


def signed(idp: Idp, groups: int) -> str:
    attributes = person(groups=[f"Group {number}" for number in range(groups)])
    return encoded(idp.response(REQUEST, attributes, seconds=3600))


def contenders(idp: Idp) -> dict[str, Callable[[], None]]:
    trust = Trust(idp.issuer, read_certificates(idp.signer.pem), idp.audience, idp.acs_url)
    usual = signed(idp, 1)
    client = stock_pysaml2(idp, idp.metadata())
    settings = OneLogin_Saml2_Settings(
        {
            "strict": True,
            "sp": {"entityId": idp.audience, "assertionConsumerService": {"url": idp.acs_url}},
            "idp": {
                "entityId": idp.issuer,
                "singleSignOnService": {"url": idp.sso_url},
                "x509cert": idp.signer.pem,
            },
        }
    )
    posted = {
        "https": "on",
        "http_host": "sso.example.com",
        "script_name": "/saml/saml_login_response",
    }

    def ours(response: str) -> None:
        found = verify_response(decode_base64(response), trust, REQUEST, system_clock(), Findings())
        assert found.attributes["login_id"] == ("ada",)

    def python3_saml() -> None:
        response = OneLogin_Saml2_Response(settings, usual)
        assert response.is_valid(posted, REQUEST, raise_exceptions=True)
        assert response.get_attributes()["login_id"] == ["ada"]

    def pysaml2() -> None:
        response = client.parse_authn_request_response(usual, BINDING_HTTP_POST, {REQUEST: "/"})
        assert response.ava["login_id"] == ["ada"]

    def bare() -> None:
        assertion = etree.fromstring(base64.b64decode(usual))[-1]
        context = xmlsec.SignatureContext()
        context.key = trust.certificates[0].xmlsec_key
        context.register_id(assertion, "ID")
        context.verify(assertion[1])

    return {
        "Stagedoor": partial(ours, usual),
        "parse and verify alone": bare,
        "python3-saml": python3_saml,
        "stock pysaml2": pysaml2,
        "200 groups": partial(ours, signed(idp, 200)),
        "2,000 groups": partial(ours, signed(idp, 2000)),
    }


def milliseconds_each(work: Callable[[], None]) -> float:
    work()
    started, calls = time.perf_counter(), 0
    while (elapsed := time.perf_counter() - started) < ROUND_SECONDS:
        work()
        calls += 1
    return elapsed / calls * 1000


def run() -> None:
    works = contenders(Idp())
    samples: dict[str, list[float]] = {name: [] for name in works}
    for _ in range(ROUNDS):
        for name, work in works.items():
            samples[name].append(milliseconds_each(work))
    report.table("Validating one response", samples, "ms")
    report.ratio(samples, "python3-saml", "Stagedoor", least=3)
    report.ratio(samples, "stock pysaml2", "Stagedoor", least=40)
    report.ratio(samples, "Stagedoor", "parse and verify alone", most=3)
    report.ratio(samples, "2,000 groups", "200 groups", most=12)
