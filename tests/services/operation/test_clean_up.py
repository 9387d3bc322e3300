"""What is cleaned away, and what is capped."""

from app import models
from app.services.operation import clean_up
from tests.support.clients import CONFIG, ok
from tests.support.idp import person


async def test_what_has_expired_is_cleaned_in_batches_and_nothing_sooner(service, monkeypatch):
    monkeypatch.setattr(clean_up, "BATCH", 2)
    await service.password_sign_in("nobody", "wrong")
    await service.configure()
    await service.run_test()
    await service.run_test(signed="nothing")
    await service.activate()
    for number in range(5):
        visitor = service.visitor()
        await visitor.answer(await visitor.begin(state="s"), person(f"user{number}"))
        await visitor.begin()
    await service.anyone.post(
        "/internal_api/app_session_request", data={"appName": "a", "machineId": "m"}
    )

    for wait, emptied in [
        ({"seconds": 59}, []),
        (
            {"minutes": 30},
            [models.Ticket, models.AppRequest, models.RateLimit],
        ),
        ({"hours": 1}, [models.UsedMessage]),
        ({"hours": 24}, [models.Session, models.SessionToken]),
        ({"days": 7}, [models.PendingRequest]),
        ({"days": 90}, [models.Event]),
    ]:
        assert all([await service.count(model) for model in emptied])
        service.clock.advance(**wait)
        await clean_up.clean_up(service.runtime)
        assert not any([await service.count(model) for model in emptied])
    assert (await service.count(models.User), await service.count(models.ConfigTest)) == (5, 1)
    assert ok(await service.admin.get(CONFIG))["is_tested"]


async def test_long_links_push_out_only_each_other(sso):
    ordinary, stranger = sso.visitor(), sso.visitor()
    waiting = await ordinary.begin(return_to="/detail/Shot/1234?" + "x" * 100)
    for padding in ({"return_to": "/" + "x" * 8000}, {"state": "\N{SNOWMAN}" * 300}) * 3:
        sso.clock.advance(seconds=1)
        newest = await stranger.begin(**padding)
    await clean_up.clean_up(sso.runtime, max_large_requests=2)
    assert await sso.count(models.PendingRequest) == 1 + 2
    assert (await ordinary.answer(waiting)).status_code == 303
    assert (await stranger.answer(newest)).status_code == 303


async def test_strangers_cannot_grow_storage_or_push_out_real_failures(sso):
    real = await sso.visitor().sign_in(person(access="false"))
    huge = {f"name{n}": ["v" * 400] * 20 for n in range(100)}
    visitor = sso.visitor()
    for _ in range(6):
        junk = await visitor.sign_in(huge, signed="nothing")
        sso.clock.advance(seconds=1)
    assert len(str(await sso.event_of(junk))) < 8000
    newest = await visitor.begin()
    await clean_up.clean_up(sso.runtime, max_requests=3, max_failures=2)
    assert await sso.count(models.PendingRequest) == 3 + 1  # Answered ones are capped apart.
    assert len(await sso.items("events", outcome="failure")) == 3
    assert (await sso.event_of(real))["code"] == "access_denied"
    assert (await visitor.answer(newest)).status_code == 303
