"""What a release stored opens whole, and a migration that goes wrong harms nothing."""

import shutil
from dataclasses import dataclass

import pytest
from sqlalchemy import inspect, text

from app.database import migrate as migration
from app.errors import StartupError
from app.settings import Settings
from tests.support.clients import CONFIG, Visitor, ok
from tests.support.idp import Idp, person
from tests.support.processes import Checkout, eventually, free_port
from tests.support.releases import RELEASES
from tests.support.smtp import recipient
from tests.support.xml_security import query_of

PASSWORD = "correct horse"
LIVE = f"""# Kept as it was written.
service_provider: {{private_key: generate}}
identity_provider: {{slo_target_url: "{Idp.slo_url}"}}
"""
LISTS = ("users", "sessions", "events", "mail", "sso-config/revisions")
without_sign_in_times = pytest.mark.parametrize("release", ["0760849"], indirect=True)


@dataclass
class StoredUser:
    settings: Settings
    shown: dict
    certificate: str
    cookies: dict
    site_token: str
    in_flight: object


@pytest.fixture
def migrated_url(database_url):
    """Here the release makes the database, so `start` must not."""
    return database_url


async def shown_by(service):
    shown = {what: await service.items(what) for what in LISTS}
    for what in ("sso-config", "permission-groups", *(f"users/{u['id']}" for u in shown["users"])):
        shown[what] = ok(await service.admin.get(f"/admin/{what}"))
    return shown


@pytest.fixture
async def stored(release, stage, database_url, tmp_path):
    """A studio's day on the released program, which is then killed."""
    old = await stage.serve(
        program=[Checkout(release)],
        SSO_DATABASE_URL=database_url,
        SSO_SMTP_URL=f"smtp://127.0.0.1:{free_port()}",
    )
    await old.add_user("keeper", firstname="宮崎", password=PASSWORD)
    await old.add_user("invited", invite=True)
    await old.add_user("disabled")
    ok(await old.edit_user("disabled", status="disabled"))
    certificate = (await old.activate(LIVE))["service_provider"]["certificate"]
    await old.run_test()
    await old.configure(LIVE + "autoprovision: false\n")
    await old.signed_in(person("revoked"))
    await old.visitor().sign_in(person("revoked", access="false"))

    live, begun = old.visitor(), old.visitor()
    landed = await live.answer(await live.begin(state="s"), session_seconds=3600)
    code = {"code": query_of(landed.headers["location"])["code"]}
    site_token = ok(await old.site.post("/sessions/exchange", json=code))["token"]
    renewable = await old.signed_in(person("bo"), name_id="subject-2", session_seconds=2)
    in_flight = await begun.begin(return_to="/shots")

    async def has_expired():
        return await renewable.session() is None

    await eventually(has_expired)
    shown = await shown_by(old)
    old.process.kill()
    visitors = {"live": live, "renewable": renewable, "begun": begun}
    return StoredUser(
        Settings(base_url=old.url, database_url=database_url, data_dir=tmp_path / "data"),
        shown,
        certificate,
        {name: each.http.cookies for name, each in visitors.items()},
        site_token,
        in_flight,
    )


async def rows_in(settings):
    tables = {}

    def read(connection):
        for name in inspect(connection).get_table_names():
            rows = connection.execute(text(f"SELECT * FROM {name} ORDER BY 1"))
            tables[name] = [row._asdict() for row in rows]

    await migration.with_schema_lock(settings, read)
    return tables


def unmoved(tables, before):
    """With what now belongs to the default connection put back where the first release had it."""
    if "connections" in before:
        return tables
    (own,) = tables["connections"]
    assert (own["slug"], own["is_active"]) == ("default", True)
    refresh = {"name": "refresh", "due_at": own["refresh_at"], "last_error": own["refresh_error"]}
    return tables | {"site": [own | tables["site"][0]], "jobs": [*tables["jobs"], refresh]}


def as_before(new, old):
    """The new value, without the fields that later versions added."""
    if isinstance(new, dict) and isinstance(old, dict):
        return {name: as_before(new[name], old[name]) for name in new if name in old}
    if isinstance(new, list) and isinstance(old, list) and len(new) == len(old):
        return list(map(as_before, new, old))
    return new


def add_migration(monkeypatch, tmp_path, *statements):
    folder = shutil.copytree(migration._MIGRATIONS, tmp_path / "migrations", dirs_exist_ok=True)
    (folder / "versions/9999_next.py").write_text(
        "import sqlalchemy as sa\nfrom alembic import op\n"
        f"revision, down_revision = '9999', {migration._versions(migration._MIGRATIONS)[-1]!r}\n"
        "def upgrade():\n" + "".join(f"    {line}\n" for line in statements)
    )
    monkeypatch.setattr(migration, "_MIGRATIONS", folder)


async def test_it_opens_whole_and_people_carry_on(release, stored, start):
    before = await rows_in(stored.settings)
    assert before.pop("alembic_version") == [{"version_num": RELEASES[release.name]}]
    await migration.migrate(stored.settings)
    assert as_before(unmoved(await rows_in(stored.settings), before), before) == before

    service = await start(base_url=stored.settings.base_url, site_url=None)
    service.clock.advance(minutes=1)
    shown = await shown_by(service)
    for mail in (*shown["mail"], *stored.shown["mail"]):
        del mail["attempts"], mail["last_error"]  # The release went on trying until it was killed.
    assert as_before(shown, stored.shown) == stored.shown
    assert {each["status"] for each in shown["users"]} == {
        "active",
        "invited",
        "disabled",
        "revoked",
    }
    assert [each["field"] for each in shown["sso-config"]["differences"]] == [
        "options.autoprovision"
    ]
    assert ok(await service.admin.get(CONFIG))["is_tested"]
    service.clock.advance(minutes=1)
    assert sorted(map(recipient, await service.new_mail())) == [
        "invited@example.com",
        "keeper@example.com",
    ]

    live, renewable, begun = (
        Visitor(service.client(cookies=cookies), service.idp) for cookies in stored.cookies.values()
    )
    assert (await live.session())["user"]["login_id"] == "ada"
    assert await renewable.session() is None
    token = renewable.token
    await renewable.renew(person("bo"), name_id="subject-2", encrypt_for=stored.certificate)
    assert await service.is_live(token)
    landed = await begun.answer(stored.in_flight, person("cy"), name_id="subject-3")
    assert landed.headers["location"].endswith("/shots")

    assert await service.is_live(stored.site_token)
    await service.idp_logs_out("subject-1", ["index-1"])
    assert (await live.session(), await service.is_live(stored.site_token)) == (None, False)
    await service.deactivate()
    ok(await service.password_sign_in("keeper", PASSWORD))


async def trim_events(settings, up_to):
    """As the clean-up does: the oldest go first."""
    trimming = text(f"DELETE FROM events WHERE id <= (SELECT min(id) FROM events WHERE {up_to})")
    await migration.with_schema_lock(settings, lambda c: c.execute(trimming))


@without_sign_in_times
@pytest.mark.parametrize(
    ("trimmed_to", "linked"),
    [
        (None, {"before", "after"}),
        ("kind = 'password_sign_in'", {"before", "after"}),  # Still from before any SSO.
        ("kind = 'sign_in'", {"after"}),
    ],
)
async def test_only_a_user_who_surely_never_used_sso_is_linked(
    release, stage, database_url, tmp_path, start, trimmed_to, linked
):
    old = await stage.serve(program=[Checkout(release)], SSO_DATABASE_URL=database_url)
    ids = {n: (await old.add_user(n, password=PASSWORD))["id"] for n in ("before", "used", "live")}
    ok(await old.password_sign_in("before", PASSWORD))
    await old.activate()
    await (await old.signed_in(person("used"))).submit("/", "logout")
    await old.signed_in(person("live"), name_id="subject-2")
    ids["after"] = (await old.add_user("after"))["id"]
    assert len(await old.items("sessions")) == 1
    old.process.kill()
    if trimmed_to:
        settings = Settings(database_url=database_url, data_dir=tmp_path / "data")
        await trim_events(settings, trimmed_to)

    service = await start(base_url=old.url, site_url=None)
    times = {
        each["login_id"]: (bool(each["last_sign_in_at"]), bool(each["last_sso_at"]))
        for each in await service.items("users")
    }
    assert times == {
        "before": (trimmed_to is None, False),
        "used": (trimmed_to != "kind = 'sign_in'",) * 2,
        "live": (True, True),
        "after": (False, False),
    }
    await service.activate("link_by_email: true")
    for name, user_id in ids.items():
        visitor = await service.signed_in(person(name, login_id=f"{name}@example.com"))
        assert ((await visitor.session())["user"]["id"] == user_id) == (name in linked), name


@without_sign_in_times
async def test_with_no_events_left_a_site_that_never_had_sso_links_and_reuses_no_id(
    release, stage, database_url, tmp_path, start
):
    old = await stage.serve(program=[Checkout(release)], SSO_DATABASE_URL=database_url)
    bo, last = await old.add_user("bo"), await old.add_user("last")
    old.process.kill()
    settings = Settings(database_url=database_url, data_dir=tmp_path / "data")
    await trim_events(settings, "login_id = 'last'")

    service = await start(base_url=old.url, site_url=None)
    assert (await service.admin.delete(f"/admin/users/{last['id']}")).status_code == 204
    assert (await service.add_user("next"))["id"] > last["id"]
    await service.activate("link_by_email: true")
    visitor = await service.signed_in(person("bo", login_id="bo@example.com"))
    assert (await visitor.session())["user"]["id"] == bo["id"]


async def test_a_failed_migration_changes_nothing_and_a_rebuilt_table_loses_nothing(
    stored, monkeypatch, tmp_path
):
    await migration.migrate(stored.settings)
    before = await rows_in(stored.settings)
    assert len(before["session_tokens"]) == 3
    rebuild = [
        "how = 'always' if op.get_bind().dialect.name == 'sqlite' else 'auto'",
        "for table in ('users', 'sessions'):",
        "    with op.batch_alter_table(table, recreate=how) as batch:",
        "        batch.add_column(sa.Column('added', sa.Text()))",
    ]
    for fault in ("raise RuntimeError('a slip')", "op.execute('DELETE FROM users')"):
        with monkeypatch.context() as patch, pytest.raises(StartupError, match="changed nothing"):
            add_migration(patch, tmp_path, *rebuild, "op.execute('DELETE FROM events')", fault)
            await migration.migrate(stored.settings)
        assert await rows_in(stored.settings) == before

    add_migration(monkeypatch, tmp_path, *rebuild)
    await migration.migrate(stored.settings)
    after = await rows_in(stored.settings)
    assert (after["alembic_version"], after["users"][0]["added"]) == (
        [{"version_num": "9999"}],
        None,
    )
    del before["alembic_version"], before["schema_versions"]
    assert as_before(after, before) == before


def test_released_migrations_are_as_they_were(release):
    released = list(release.glob("**/migrations/versions/*.py"))
    assert released
    for path in released:
        assert (migration._MIGRATIONS / "versions" / path.name).read_bytes() == path.read_bytes()


@pytest.mark.parametrize("workers", [1, 2])
async def test_a_running_service_stops_when_a_newer_one_migrates(stage, tmp_path, workers):
    service = await stage.serve("--workers", workers)
    newer = text("UPDATE alembic_version SET version_num = '9999'")
    await migration.with_schema_lock(
        Settings(data_dir=tmp_path / "data"), lambda c: c.execute(newer)
    )
    await service.process.exit_code()
    assert "migrated by a newer Stagedoor: its schema is 9999" in service.process.output
