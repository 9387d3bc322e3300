"""Single logout, in both directions."""

import asyncio
import base64
from datetime import timedelta
from urllib.parse import unquote

import pytest
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import padding

from app.services.operation import clean_up
from app.services.people.provisioning import jit
from tests.support.clients import HTML, ok, refusal, sent, sent_to
from tests.support.edits import drop, put, together, write
from tests.support.idp import STATUS, Idp, encoded, person, stamp
from tests.support.keys import credential
from tests.support.xml_security import NS, find, redirect_query

SLO = "/saml/slo"
both_bindings = pytest.mark.parametrize("binding", ["redirect", "post"])


async def with_logout(service, **more):
    await service.activate({"identity_provider": {"slo_target_url": Idp.slo_url} | more})


async def deliver(service, kind, build, binding, *, signed=True, relay_state="relay", headers=None):
    """Send one of the IdP's messages from a browser with no cookies."""
    if binding == "post":
        form = {kind: encoded(build(signed=signed)), "RelayState": relay_state}
        return await service.anyone.post(SLO, data=form, headers=headers)
    query = redirect_query(
        kind, build(), service.idp.signer if signed else None, relay_state=relay_state
    )
    return await service.anyone.get(f"{SLO}?{query}", headers=headers)


async def idp_logs_out(service, *names, binding="redirect", signed=True):
    def build(**how):
        return service.idp.logout_request(*names, **how)

    return await deliver(service, "SAMLRequest", build, binding, signed=signed)


async def we_log_out(visitor, **query):
    url = ok(await visitor.http.delete("/sessions/current", params=query))["logout_url"]
    return sent_to(url) if url.startswith(Idp.slo_url) else sent(await visitor.http.get(url))


async def idp_answers(service, request_id, codes=("Success",), binding="redirect"):
    def build(**how):
        return service.idp.logout_response(request_id, codes, **how)

    return await deliver(service, "SAMLResponse", build, binding)


@both_bindings
async def test_we_end_the_session_first_and_echo_the_subject_exactly(service, binding):
    await with_logout(service, slo_binding=binding)
    name = {"Format": "urn:f", "NameQualifier": "a&b", "SPNameQualifier": "sp", "SPProvidedID": "p"}
    text = " Ünï <&>\r\n"
    edit = together(write("//saml:NameID", text), *(put("//saml:NameID", *n) for n in name.items()))
    visitor = await service.signed_in(edit=edit, index="Index/7")
    token, request = visitor.token, await we_log_out(visitor, return_to="/goodbye")
    assert (await service.is_live(token), visitor.token) == (False, None)
    assert (request.binding, request.message.get("Destination")) == (binding, Idp.slo_url)
    name_id = find(request.message, "saml:NameID")
    assert (name_id.text, dict(name_id.attrib)) == (text, name)
    assert find(request.message, "samlp:SessionIndex").text == "Index/7"

    landed = await idp_answers(service, request.id, binding=binding)
    assert landed.headers["location"] == "https://site.example.com/goodbye"
    assert refusal(await idp_answers(service, request.id)) == (400, "invalid_logout")


async def test_the_page_says_whether_the_idp_finished(service):
    await with_logout(service)
    for codes, is_partial in [(["Success"], False), (["Success", "PartialLogout"], True)]:
        request = await we_log_out(await service.signed_in())
        response = await idp_answers(service, request.id, codes)
        assert "You are signed out" in response.text
        assert ("did not sign" in response.text) == is_partial
        assert (await service.last_event())["reference"] in response.text


async def test_a_name_id_is_not_sent_to_a_different_idp(service):
    await with_logout(service)
    visitor = await service.signed_in()
    service.idp.issuer = "https://new.example.com"
    await with_logout(service)
    assert ok(await visitor.http.delete("/sessions/current")) == {"logout_url": None}


@both_bindings
async def test_the_idp_ends_sessions_by_subject_and_index(service, binding):
    await with_logout(service)
    visitors = [await service.signed_in(index=index) for index in ("one", "two", "three")]
    visitors.append(await service.signed_in(person("bo"), name_id="subject-2", index="one"))

    async def live():
        return [await service.is_live(each.token) for each in visitors]

    answer = sent(await idp_logs_out(service, "subject-1", ["one"], binding=binding))
    assert await live() == [False, True, True, True]
    assert (answer.binding, answer.relay_state) == (binding, "relay")
    assert answer.message.tag == f"{{{NS['samlp']}}}LogoutResponse"
    assert answer.message.get("InResponseTo") in str((await service.last_event())["checks"])
    for _ in ("all of the subject's", "when they are already gone"):
        answer = sent(await idp_logs_out(service, "subject-1", binding=binding))
        assert find(answer.message, "//samlp:StatusCode").get("Value") == f"{STATUS}Success"
        assert await live() == [False, False, False, True]


async def test_a_subject_of_another_format_is_someone_else(service):
    await with_logout(service)
    visitor = await service.signed_in(edit=put("//saml:NameID", "Format", "urn:another"))
    sent(await idp_logs_out(service))
    assert await visitor.session()


@both_bindings
async def test_unsigned_forged_stale_and_replayed_requests_end_no_session(service, binding):
    await with_logout(service)
    idp = service.idp
    documents = {signed: idp.logout_request(signed=signed) for signed in (True, False)}
    stale = {signed: idp.logout_request(signed=signed) for signed in (True, False)}
    sent(await deliver(service, "SAMLRequest", lambda signed=False: documents[signed], binding))
    visitor = await service.signed_in(seconds=3600)

    async def assert_refused(response, check):
        assert (await service.failed_check(response))["name"] == check
        assert await visitor.session()

    replay = await deliver(service, "SAMLRequest", lambda signed=False: documents[signed], binding)
    await assert_refused(replay, "replay")
    await assert_refused(await idp_logs_out(service, binding=binding, signed=False), "signature")
    service.clock.advance(minutes=7)
    late = await deliver(service, "SAMLRequest", lambda signed=False: stale[signed], binding)
    await assert_refused(late, "validity")
    idp.signer = credential("mallory")
    await assert_refused(await idp_logs_out(service, binding=binding), "signature")


@pytest.mark.parametrize("named", ["first", "renewal-14"])
async def test_after_renewals_the_first_name_and_the_last_both_find_the_session(service, named):
    await with_logout(service)
    visitor = await service.signed_in(name_id="first", index="first")
    for name in (f"renewal-{number}" for number in range(15)):
        await visitor.renew(name_id=name, index=name)
    sent(await idp_logs_out(service, named, [named]))
    assert await visitor.session() is None


async def test_a_logout_holds_for_a_response_that_was_still_on_its_way(service):
    await with_logout(service)
    visitor = service.visitor()
    late, of_another_session = await visitor.begin(), await visitor.begin()
    service.clock.advance(seconds=1)
    sent(await idp_logs_out(service, "subject-1", ["index-1"]))
    assert (await service.failed_check(await visitor.answer(late)))["name"] == "logout"
    assert (await visitor.answer(of_another_session, index="index-2")).status_code == 303
    await service.signed_in()


async def test_a_logout_that_races_a_sign_in_leaves_no_session(service, monkeypatch):
    await with_logout(service)
    is_past_the_check, provision = asyncio.Event(), jit.provision

    async def slowly(*arguments):
        is_past_the_check.set()
        await asyncio.sleep(0.3)
        return await provision(*arguments)

    monkeypatch.setattr(jit, "provision", slowly)
    signing_in = asyncio.create_task(service.signed_in())
    await is_past_the_check.wait()
    sent(await idp_logs_out(service))
    assert await (await signing_in).session() is None


async def test_the_idps_logout_works_after_switching_off_and_with_nowhere_to_answer(sso):
    visitor = await sso.signed_in()
    await sso.deactivate()
    assert "You are signed out" in (await idp_logs_out(sso)).text
    assert await visitor.session() is None


async def test_with_no_idp_no_logout_is_believed(service):
    assert refusal(await idp_logs_out(service)) == (400, "invalid_logout")
    assert (await service.anyone.get(SLO, headers=HTML)).status_code == 400


def request_with(service, edit=None):
    """One LogoutRequest, to be delivered any number of times."""
    documents = {s: service.idp.logout_request(edit=edit, signed=s) for s in (True, False)}
    return lambda signed=False: documents[signed]


def status_of(answer):
    codes = answer.message.xpath("//samlp:StatusCode/@Value", namespaces=NS)
    return [code.removeprefix(STATUS) for code in codes]


@both_bindings
async def test_a_signed_request_that_we_refuse_is_answered_with_an_error(service, binding):
    await with_logout(service)
    used = request_with(service)
    sent(await deliver(service, "SAMLRequest", used, binding))
    visitor = await service.signed_in()
    for check, build in [
        ("replay", used),
        ("issuer", request_with(service, write("saml:Issuer", "urn:other"))),
        ("destination", request_with(service, put(".", "Destination", "https://other.example"))),
        ("validity", request_with(service, put(".", "IssueInstant", "2020-01-01T00:00:00Z"))),
        ("time_format", request_with(service, put(".", "NotOnOrAfter", "soon"))),
        ("shape", request_with(service, drop("saml:NameID"))),
        ("shape", request_with(service, put(".", "Version", "3.0"))),
    ]:
        answer = sent(await deliver(service, "SAMLRequest", build, binding, headers=HTML))
        event = await service.last_event()
        assert [each["name"] for each in event["checks"] if not each["passed"]] == [check]
        assert status_of(answer) == ["Requester", "RequestDenied"]
        assert answer.url.startswith(Idp.slo_url)
        assert answer.relay_state == "relay"
        assert answer.message.get("InResponseTo").encode() in build(signed=binding == "post")
        assert event["reference"] in find(answer.message, "//samlp:StatusMessage").text
        by_a_program = await deliver(service, "SAMLRequest", build, binding)
        assert refusal(by_a_program) == (400, "invalid_logout")
    assert await visitor.session()


@both_bindings
async def test_a_request_that_the_idp_did_not_sign_gets_no_answer(service, binding):
    await with_logout(service)
    service.idp.signer = credential("mallory")
    for signed in (True, False):
        build = request_with(service)
        shown = await deliver(service, "SAMLRequest", build, binding, signed=signed, headers=HTML)
        assert (shown.status_code, "could not be confirmed" in shown.text) == (400, True)


@pytest.mark.parametrize("ends", ["in a day", "9999-12-31T23:59:59Z"])
async def test_a_request_is_obeyed_until_its_own_end_and_only_once(service, ends):
    await with_logout(service)
    ends = stamp(service.clock() + timedelta(days=1)) if ends == "in a day" else ends
    build = request_with(service, put(".", "NotOnOrAfter", ends))
    visitor = await service.signed_in(seconds=3600)
    service.clock.advance(minutes=20)
    assert status_of(sent(await deliver(service, "SAMLRequest", build, "post"))) == ["Success"]
    assert await visitor.session() is None

    service.clock.advance(hours=23)
    await clean_up.clean_up(service.runtime)
    visitor = await service.signed_in()
    replay = await deliver(service, "SAMLRequest", build, "post")
    assert (await service.failed_check(replay))["name"] == "replay"
    assert await visitor.session()


@pytest.mark.parametrize("relay_state", ["https%3a%2f%2fidp%2f", "a+b%20c", "%E9%FF", "a/b:c=d"])
async def test_relay_state_is_echoed_and_signed_as_it_was_encoded(service, relay_state):
    ours = credential("sp")
    await service.activate(
        {
            "identity_provider": {"slo_target_url": Idp.slo_url},
            "service_provider": {"private_key": ours.key_pem()},
            "security": {"logout_responses_signed": True},
        }
    )
    query = redirect_query("SAMLRequest", service.idp.logout_request(signed=True), None)
    answer = await service.anyone.get(f"{SLO}?{query}&RelayState={relay_state}")
    signed, _, signature = answer.headers["location"].partition("?")[2].partition("&Signature=")
    assert f"&RelayState={relay_state}&SigAlg=" in signed
    ours.key.public_key().verify(
        base64.b64decode(unquote(signature)), signed.encode(), padding.PKCS1v15(), hashes.SHA256()
    )


async def test_a_request_that_matches_no_session_leaves_a_warning(sso):
    await sso.signed_in()
    await idp_logs_out(sso, "someone else")
    assert "matched no session" in (await sso.last_event())["warnings"][0]
    await idp_logs_out(sso)
    assert (await sso.last_event())["warnings"] == []


@both_bindings
@pytest.mark.parametrize(
    ("change", "check"),
    [
        ({"issuer": "urn:other"}, "issuer"),
        ({"base_url": "https://other.example"}, "destination"),
        ({"signer": credential("other")}, "signature"),
    ],
    ids=range(3),
)
async def test_a_faulty_answer_still_ends_on_the_signed_out_page(service, binding, change, check):
    await with_logout(service)
    request = await we_log_out(await service.signed_in())
    vars(service.idp).update(change)

    async def answer(request_id, headers):
        def build(**how):
            return service.idp.logout_response(request_id, **how)

        return await deliver(service, "SAMLResponse", build, binding, headers=headers)

    assert (await service.failed_check(await answer(request.id, None)))["name"] == check
    assert (await answer("_never_asked", HTML)).status_code == 400
    shown = await answer(request.id, HTML)
    assert (shown.status_code, "You are signed out" in shown.text) == (200, True)
    event = await service.last_event()
    assert (event["code"], event["reference"] in shown.text) == ("invalid_logout", True)
