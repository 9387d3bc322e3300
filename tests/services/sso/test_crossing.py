"""Each way in which one connection might reach another's people, in every direction.

All three have one issuer, one certificate and one entity ID, so only the URL tells them apart.
"""

from dataclasses import dataclass

import pytest

from app.services.people import changes
from tests.support.clients import CONFIG, ok, refusal, sent, sent_to
from tests.support.connections import Vendor
from tests.support.edits import put, together, write
from tests.support.idp import Idp, encoded, person

ENTITY_ID = "urn:example:shared"
OPTIONS = {
    "service_provider": {"entity_id": ENTITY_ID},
    "identity_provider": {"slo_target_url": Idp.slo_url, "allow_idp_initiated": True},
    "link_by_email": True,
    "skip_activation_email": True,
}
SHARED_AUDIENCE = write("//saml:Audience", ENTITY_ID)


@dataclass
class Side:
    """The studio or a vendor. Every subject has the same NameID and SessionIndex."""

    service: object
    slug: str
    config: str
    idp: Idp
    visitor: object

    def address(self, name):
        return f"{name}@{self.slug}.example"

    def person(self, name, **more):
        return person(self.address(name), **{"email": self.address(name)} | more)

    def says(self, request_id, attributes, *edits):
        return self.idp.response(request_id, attributes, edit=together(SHARED_AUDIENCE, *edits))

    async def sign_in(self, attributes, *edits):
        visitor = self.visitor()
        request = await visitor.begin()
        return visitor, await visitor.post(self.says(request.id, attributes, *edits), request.id)

    async def signed_in(self, name, *edits):
        visitor, response = await self.sign_in(self.person(name), *edits)
        assert response.status_code == 303, await self.service.event_of(response)
        return visitor

    async def add_user(self, name, email):
        rt, login_id = self.service.runtime, self.address(name)
        fields = {"login_id": login_id, "email": email, "connection": self.slug}
        fields |= {"firstname": "A", "lastname": "B", "name": "A B"}
        async with rt.database.write() as db:
            await changes.create(rt, db, fields)
        return await self.service.user(login_id)

    async def logout(self, kind, document):
        url = f"{self.idp.base_url}/saml/slo"
        return await self.service.anyone.post(url, data={kind: encoded(document)})

    async def fault(self, response):
        """The checks that failed, in an event that must be this connection's."""
        assert "sso_session" not in response.cookies
        event = await self.service.event_of(response)
        assert event["connection"] == self.slug
        return {check["name"] for check in event["checks"] if not check["passed"]}


async def signing_in_as_changing_or_revoking(us, them, name):
    visitor = await them.signed_in(name)
    before = await us.service.user(them.address(name))
    for more in (
        {},
        {"firstname": "Changed", "groups": "Manager", "email": us.address(name)},
        {"access": "false"},
        {"login_id": them.address(name).upper()},
    ):
        _, response = await us.sign_in(them.person(name, **more))
        assert refusal(response) == (403, "access_denied")
        assert await us.fault(response) == {"user" if us.slug == "default" else "login_id"}
    assert await us.service.user(them.address(name)) == before
    assert await visitor.session()


async def linking(us, them, name):
    """The studio may have users at any address, and its IdP may send any."""
    if "default" not in (us.slug, them.slug):
        _, response = await us.sign_in(us.person(name, email=them.address(name)))
        assert await us.fault(response) == {"email"}
        return
    email = (them if us.slug == "default" else us).address(name)
    theirs, ours = [await side.add_user(f"old-{name}", email) for side in (them, us)]
    linked, _ = await us.sign_in(us.person(name, email=email))
    assert (await linked.session())["user"]["id"] == ours["id"]
    another, _ = await us.sign_in(us.person(f"second-{name}", email=email))
    assert (await another.session())["user"]["id"] not in (ours["id"], theirs["id"])
    assert await us.service.user(theirs["login_id"]) == theirs


async def answering_at_the_wrong_acs(us, them, name):
    visitor = them.visitor()
    request, victim = await visitor.begin(), them.person(name)
    # Only the assertion is signed, so whoever carries it can change the Destination.
    readdressed = put(".", "Destination", them.idp.acs_url)
    no_recipient = put("//saml:SubjectConfirmationData", "Recipient", None)
    for request_id, edits in ((request.id, []), (None, []), (None, [no_recipient])):
        document = us.says(request_id, victim, readdressed, *edits)
        assert await them.fault(await visitor.post(document, request_id)) == {"recipient"}
    assert await us.service.items("users", login_id=them.address(name)) == []


async def answering_their_request(us, them, name):
    visitor = them.visitor()
    request = await visitor.begin()
    response = await visitor.post(
        us.says(request.id, us.person(name)), request.id, to=us.idp.acs_url
    )
    assert await us.fault(response) == {"request"}
    await visitor.post(them.says(request.id, them.person(name)), request.id)
    assert (await visitor.session())["user"]["login_id"] == them.address(name)


async def using_their_test(us, them, name):
    admin, tester = us.service.admin, them.visitor()
    link = ok(await admin.post(f"{them.config}/test"))
    request = await tester.begin(link["url"])
    response = await tester.post(
        us.says(request.id, us.person(name)), request.id, to=us.idp.acs_url
    )
    assert await us.fault(response) == {"request"}
    assert refusal(await admin.get(f"{us.config}/test/{link['id']}")) == (404, "not_found")
    await tester.post(them.says(request.id, them.person(name)), request.id)
    assert ok(await admin.get(f"{them.config}/test/{link['id']}"))["status"] == "passed"


async def using_their_revision(us, them, _):
    admin = us.service.admin
    theirs = ok(await admin.get(them.config))["revision"]
    ok(await admin.get(f"{them.config}/revisions/{theirs}"))
    url = f"{us.config}/revisions/{theirs}"
    for response in (await admin.get(url), await admin.post(f"{url}/restore")):
        assert refusal(response) == (404, "not_found")


async def using_up_their_assertion_id(us, them, name):
    same_id = put("saml:Assertion", "ID", f"_{name}")
    for side in (us, them):
        await side.signed_in(name, same_id)
    _, again = await us.sign_in(us.person(name), same_id)
    assert await us.fault(again) == {"replay"}


async def renewing_their_session(us, them, name):
    visitor = await them.signed_in(name)
    before = await visitor.session()
    us.service.clock.advance(seconds=10)
    request = await visitor.begin("/saml/saml_renew")
    assert request.message.get("AssertionConsumerServiceURL") == them.idp.acs_url
    for claimed in (them.person(name), us.person(name)):
        response = await visitor.post(us.says(request.id, claimed), request.id, to=us.idp.acs_url)
        assert await us.fault(response) == {"request"}
    assert await visitor.session() == before
    await visitor.post(them.says(request.id, them.person(name)), request.id)
    assert (await visitor.session())["expires_at"] > before["expires_at"]


async def logging_them_out(us, them, name):
    ours, theirs, under_way = await us.signed_in(name), await them.signed_in(name), them.visitor()
    request = await under_way.begin()
    us.service.clock.advance(seconds=1)
    document = us.idp.logout_request(signed=True)
    assert await them.fault(await them.logout("SAMLRequest", document)) == {"destination"}
    sent(await us.logout("SAMLRequest", document))
    assert await ours.session() is None
    assert await theirs.session()
    await under_way.post(them.says(request.id, them.person(name)), request.id)
    assert await under_way.session()


async def answering_their_logout(us, them, name):
    visitor = await them.signed_in(name)
    request = sent_to(ok(await visitor.http.delete("/sessions/current"))["logout_url"])
    ours, theirs = (side.idp.logout_response(request.id, signed=True) for side in (us, them))
    assert await us.fault(await us.logout("SAMLResponse", ours)) == {"request"}
    assert await them.fault(await them.logout("SAMLResponse", ours)) == {"destination"}
    assert "You are signed out" in (await them.logout("SAMLResponse", theirs)).text


WAYS = (
    signing_in_as_changing_or_revoking,
    linking,
    answering_at_the_wrong_acs,
    answering_their_request,
    using_their_test,
    using_their_revision,
    using_up_their_assertion_id,
    renewing_their_session,
    logging_them_out,
    answering_their_logout,
)


@pytest.fixture
async def sides(service):
    await service.activate(OPTIONS)
    sides = [Side(service, "default", CONFIG, service.idp, service.visitor)]
    for slug in ("acme", "bolt"):
        vendor = await Vendor(service, slug).create(groups=["Manager", "Artist"])
        await vendor.activate(OPTIONS)
        sides.append(Side(service, slug, vendor.config, vendor.idp, vendor.visitor))
    return sides


async def test_no_connection_reaches_anothers_people(sides):
    studio, acme, bolt = sides
    for us, them in ((studio, acme), (acme, studio), (acme, bolt), (bolt, acme)):
        for way in WAYS:
            us.service.clock.advance(seconds=2)
            try:
                await way(us, them, f"{way.__name__}-{us.slug}-{them.slug}")
            except AssertionError as error:
                error.add_note(f"{way.__name__}, from {us.slug} to {them.slug}")
                raise
