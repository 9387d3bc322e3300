"""The file that `config show` writes and `config apply` reads."""

import pytest

from app.cli import config_file
from app.cli.output import Failure
from tests.support.verifier import IDP


@pytest.mark.parametrize("options", ["", "\n", "a: 1", "a: 1\n", "a: 1\n\n", "\n  a: é  \n# b"])
def test_a_shown_file_reads_back_exactly(tmp_path, options):
    draft = {"certificate": IDP.signer.pem, "sso_url": None, "issuer": "a: b", "options": options}
    (file := tmp_path / "sso.yaml").write_text(config_file.render(draft))
    assert config_file.read(file)[0] == draft
    assert "options: |" in file.read_text()


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("# Nothing\n", "it is empty"),
        ("".join(f"key{n}: 1\n" for n in range(30)), 'line 1: unknown key "key0"'),
        ("sso_url: null\nissuer: \u201cidp\u201d\n", "line 2: curly quotes"),
        ("issuer\uff1aidp\n", "line 1: a full-width colon"),
        ("options:\n\u3000autoprovision: false\n", "line 2: a full-width space"),
    ],
)
def test_a_mistyped_file_is_refused_by_its_cause(tmp_path, text, cause):
    (file := tmp_path / "sso.yaml").write_text(text)
    with pytest.raises(Failure, match=cause):
        config_file.read(file)
