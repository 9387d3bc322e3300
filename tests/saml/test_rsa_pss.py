"""RSA-PSS, in XML and on the Redirect binding."""

import base64

import pytest
import xmlsec
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import padding
from lxml import etree

from app.saml.bindings import receive_redirect
from app.saml.checks import Findings, Refusal
from app.saml.logout import verify_logout_request
from tests.support.edits import LOGIN, put, write
from tests.support.keys import credential
from tests.support.verifier import IDP, NOW, TRUST, accept, refuse, response
from tests.support.xml_security import DS, PSS, XENC, find, redirect_query, verify

with_sha2 = pytest.mark.parametrize("method", [f"sha{n}-rsa-MGF1" for n in (256, 384, 512)])


@with_sha2
def test_in_xml(method):
    signing = {"method": PSS + method}
    assert accept(response(signed="both", signing=signing)).attributes["login_id"] == ("ada",)
    assert refuse(response(signing=signing, tamper=write(LOGIN, "admin"))).name == "signature"
    assert refuse(response(signing=signing | {"signer": credential("other")})).name == "signature"


@with_sha2
def test_in_a_query(method):
    def logout_by(signer):
        query = redirect_query("SAMLRequest", IDP.logout_request(), signer, method=method)
        return verify_logout_request(receive_redirect(query.encode()), TRUST, NOW, Findings())

    assert logout_by(IDP.signer).name_id.value == "subject-1"
    with pytest.raises(Refusal, match="signature"):
        logout_by(credential("other"))


@pytest.mark.parametrize(
    ("method", "advice"), [("sha1-rsa-MGF1", "never accepted"), ("rsa-pss", "sha256-rsa-MGF1")]
)
def test_other_kinds_are_refused_by_name(method, advice):
    document = response(tamper=put("//ds:SignatureMethod", "Algorithm", PSS + method))
    check = refuse(document, allow_legacy_algorithms=True)
    assert (check.name, advice in check.advice) == ("algorithm", True)


SHA256 = f'<ds:DigestMethod Algorithm="{XENC}sha256"/>'
PARAMETERS = (
    f'<pss:RSAPSSParams xmlns:pss="{PSS}" xmlns:ds="{DS}">{SHA256}'
    f'<pss:MaskGenerationFunction Algorithm="{PSS}MGF1">{SHA256}</pss:MaskGenerationFunction>'
    "<pss:SaltLength>32</pss:SaltLength><pss:TrailerField>1</pss:TrailerField></pss:RSAPSSParams>"
)


def signed_without_xmlsec(method, parameters=None):
    """A response with a real RSA-PSS signature over SHA-256, under any name."""

    def sign_again(root):
        named = find(root, "//ds:SignatureMethod")
        named.set("Algorithm", PSS + method)
        if parameters:
            named.append(etree.fromstring(parameters))
        signed_info = etree.tostring(named.getparent(), method="c14n", exclusive=True)
        scheme = padding.PSS(padding.MGF1(hashes.SHA256()), salt_length=32)
        signature = IDP.signer.key.sign(signed_info, scheme, hashes.SHA256())
        find(root, "//ds:SignatureValue").text = base64.b64encode(signature)

    return response(tamper=sign_again)


@pytest.mark.parametrize("parameters", [PARAMETERS, None], ids=["stated", "default"])
def test_the_parameterised_form_is_refused_with_advice_that_works(parameters):
    check = refuse(signed_without_xmlsec("rsa-pss", parameters))
    assert (check.name, check.found) == ("algorithm", f"{PSS}rsa-pss")
    assert f"{PSS}sha256-rsa-MGF1" in check.advice and "RSA-SHA256" in check.advice
    assert accept(signed_without_xmlsec("sha256-rsa-MGF1")).attributes["login_id"] == ("ada",)


@pytest.mark.parametrize("parameters", [PARAMETERS, None], ids=["stated", "default"])
def test_xmlsec_still_cannot_verify_the_parameterised_form(parameters):
    """When this fails, xmlsec has learnt it, and `algorithms.py` can accept it."""

    def check(document):
        verify(find(etree.fromstring(document), "saml:Assertion"), IDP.signer.pem)

    check(signed_without_xmlsec("sha256-rsa-MGF1"))
    with pytest.raises(xmlsec.Error) as raised:
        check(signed_without_xmlsec("rsa-pss", parameters))
    assert not isinstance(raised.value, xmlsec.VerificationError)  # Unknown, rather than wrong.
