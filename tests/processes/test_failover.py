"""A standby is promoted under running replicas."""

from tests.support.clients import refusal
from tests.support.keys import credential
from tests.support.postgres import Postgres, query
from tests.support.processes import eventually


async def caught_up(standby, primary):
    ((written,),) = await query(primary.url(), "SELECT pg_current_wal_lsn()::text")
    replayed = f"SELECT 1 WHERE pg_last_wal_replay_lsn() >= '{written}'"
    await eventually(lambda: query(standby.url(), replayed))


async def test_a_reused_revision_number_brings_back_no_withdrawn_certificate(stage):
    withdrawn, rolled = credential("withdrawn"), credential("rolled")
    with Postgres() as primary, primary.standby() as standby:
        hosts = f"127.0.0.1:{primary.port},127.0.0.1:{standby.port}"
        url = f"postgres://stagedoor@{hosts}/postgres"
        service = await stage.serve(SSO_DATABASE_URL=url)
        await service.activate()
        visitor = await service.signed_in()
        await caught_up(standby, primary)
        standby.stop()

        lost = await service.activate(certificate=withdrawn.pem)
        await service.signed_in(signing={"signer": withdrawn})
        primary.stop()
        standby.start()
        assert refusal(await service.anyone.get("/readyz")) == (503, "database_unavailable")
        standby.promote()

        assert await visitor.session()
        again = await service.activate(certificate=rolled.pem)
        assert again["active_revision"] == lost["active_revision"]
        assert (await service.visitor().sign_in(signing={"signer": withdrawn})).status_code == 400
        await service.signed_in(signing={"signer": rolled})
        service.process.kill()


async def test_a_primary_that_goes_silent_is_left_for_the_promoted_standby(stage):
    with Postgres() as primary, primary.standby() as standby:
        hosts = f"host=127.0.0.1,127.0.0.1&port={primary.port},{standby.port}"
        service = await stage.serve(SSO_DATABASE_URL=f"postgres://stagedoor@/postgres?{hosts}")
        await service.activate()
        visitor = await service.signed_in()
        await caught_up(standby, primary)
        with primary.frozen():
            standby.promote()

            async def has_moved():
                begun = await service.anyone.get("/saml/saml_login_request")
                return begun.is_redirect and (await service.anyone.get("/readyz")).is_success

            await eventually(has_moved)
            assert await visitor.session()
            await service.signed_in()
        service.process.kill()
