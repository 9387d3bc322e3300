"""A standby that missed the last changes is promoted under running replicas."""

from tests.support.keys import credential
from tests.support.postgres import Postgres, query
from tests.support.processes import eventually


async def test_a_reused_revision_number_brings_back_no_withdrawn_certificate(stage):
    withdrawn, rolled = credential("withdrawn"), credential("rolled")
    with Postgres() as primary, primary.standby() as standby:
        hosts = f"127.0.0.1:{primary.port},127.0.0.1:{standby.port}"
        url = f"postgres://stagedoor@{hosts}/postgres?target_session_attrs=read-write"
        service = await stage.serve(SSO_DATABASE_URL=url)
        await service.activate()
        visitor = await service.signed_in()
        ((written,),) = await query(primary.url(), "SELECT pg_current_wal_lsn()::text")
        replayed = f"SELECT 1 WHERE pg_last_wal_replay_lsn() >= '{written}'"
        await eventually(lambda: query(standby.url(), replayed))
        standby.stop()

        lost = await service.activate(certificate=withdrawn.pem)
        await service.signed_in(signing={"signer": withdrawn})
        primary.stop()
        standby.start()
        standby.promote()

        assert await visitor.session()
        again = await service.activate(certificate=rolled.pem)
        assert again["active_revision"] == lost["active_revision"]
        assert (await service.visitor().sign_in(signing={"signer": withdrawn})).status_code == 400
        await service.signed_in(signing={"signer": rolled})
        service.process.kill()
