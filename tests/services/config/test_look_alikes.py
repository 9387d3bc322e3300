"""YAML typed with a Japanese keyboard, or in a word processor."""

# ruff: noqa: RUF001

import pytest

from app.models import Revision
from app.services.base.connection_policy import lock_connection
from tests.support.clients import CONFIG, ok, refusal

MISTYPED = [
    ("security：\n　clock_skew_seconds:　120", 1, "full-width colon"),
    ("security:\n　clock_skew_seconds: 120", 2, "full-width space"),
    ("security:\n  clock_skew_seconds:　120", 2, "full-width space"),
    ("security:\n  clock_skew_seconds: １２０", 2, "half-width"),
    ("autoprovision: false　", 1, "full-width space"),
    ("autoprovision: false\n　\nsession:", 2, "full-width space"),
    ("autoprovision: false\n＃ 説明", 2, "full-width #"),
    ("identity_provider:\n  metadata_url：https://idp.example.com/", 2, "full-width colon"),
    ("group_mapping:\n  制作部：Artist", 2, "full-width colon"),
    ("group_mapping: {artists：Artist}", 1, "full-width colon"),
    ("ignore_updates: [email、groups]", 1, "full-width comma"),
    ("ignore_updates:\n  ー email", 2, "dash"),
    ("ignore_updates: [“email”]", 1, "curly quotes"),
    ('attribute_mapping:\n  login_id: "uid”', 2, "curly quotes"),
    # YAML itself finds no fault with the rest.
    ("attribute_mapping:\n  login_id: “uid”", 2, "curly quotes"),
    ("attribute_mapping:\n  login_id: ”uid”", 2, "curly quotes"),
    ("attribute_mapping: {login_id: ‘uid’}", 1, "curly quotes"),
    ("attribute_mapping:\n  login_id: uid　# 社員番号", 2, "full-width space"),
    ("attribute_mapping:\n  login_id: uid ＃社員番号", 2, "full-width #"),
    ('attribute_mapping:\n  login_id: 　"uid"', 2, "full-width space"),
    ("attribute_mapping:\n  login_id: ＄NameID", 2, "half-width"),
    ("group_mapping:\n  “VFX Leads”: Manager", 2, "curly quotes"),
    ("group_mapping:\n  ＃former: Admin", 2, "full-width #"),
    ("group_separator: “;”", 1, "curly quotes"),
    ("group_separator: ;　", 1, "full-width space"),
    ("service_provider:\n  private_key: “generate”", 2, "curly quotes"),
]
JAPANESE = """\
# 注意：　“制作”は変更しない
group_separator: 、
group_mapping:  # 部署：権限
  制作　第１部：東京: Artist
  「美術」: Artist
  “夢”組 ＃２: Artist
  Director’s Office: Manager
  "“外注”": Vendor
"""
CURLY = "attribute_mapping:\n  login_id: “uid”\n"


async def upload(service, text):
    return await service.admin.put(f"{CONFIG}/options", content=text.encode())


async def test_a_look_alike_is_named_at_its_line_and_nothing_is_saved(service):
    before = await service.configure()
    for text, line, cause in MISTYPED:
        answer = await upload(service, text)
        assert refusal(answer) == (422, "invalid_input"), text
        error = answer.json()["errors"][0]
        assert (error["line"], cause in error["message"]) == (line, True), (text, error)
    assert ok(await service.admin.get(CONFIG)) == before


async def test_japanese_in_names_and_comments_stays_as_it_is(service):
    draft = ok(await upload(service, JAPANESE))
    assert (draft["options"], draft["warnings"]) == (JAPANESE, [])
    assert draft["effective_options"]["group_separator"] == "、"
    assert list(draft["effective_options"]["group_mapping"]) == [
        "制作　第１部：東京",
        "「美術」",
        "“夢”組 ＃２",
        "Director’s Office",
        "“外注”",
    ]


async def test_japanese_does_not_hide_another_fault(service):
    errors = (await upload(service, f"{JAPANESE}autoprovison: true")).json()["errors"]
    assert [(each["line"], "unknown key" in each["message"]) for each in errors] == [(9, True)]


@pytest.fixture
async def stored_with_curly_quotes(service):
    async with service.runtime.database.write() as db:
        connection = await lock_connection(db, "default")
        db.add(Revision(id=1, created_at=service.clock(), created_by="release", options=CURLY))
        await db.flush()
        connection.draft_revision = 1


async def test_what_was_stored_keeps_its_meaning_with_a_warning(service, stored_with_curly_quotes):
    def assert_kept(draft):
        assert draft["effective_options"]["attribute_mapping"] == {"login_id": "“uid”"}
        assert "curly quotes" in draft["warnings"][0]

    assert_kept(ok(await service.admin.get(CONFIG)))
    assert_kept(ok(await upload(service, f"autoprovision: false\n{CURLY}")))
    metadata = service.idp.metadata()
    assert_kept(ok(await service.admin.put(f"{CONFIG}/idp-metadata", content=metadata)))
    assert (await upload(service, f"{CURLY}  email: “mail”")).json()["errors"][0]["line"] == 3
    ok(await upload(service, ""))
    assert_kept(ok(await service.admin.post(f"{CONFIG}/revisions/1/restore")))


async def test_in_a_json_object_curly_quotes_get_a_warning(service):
    draft = await service.configure({"attribute_mapping": {"login_id": "“uid”"}})
    assert "attribute_mapping.login_id: line 2: curly quotes" in draft["warnings"][0]
