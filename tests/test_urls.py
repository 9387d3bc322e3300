"""What holds for any `return_to`."""

import re

from hypothesis import given, settings
from hypothesis import strategies as st

from app.urls import resolve_return_to

SITE = "https://site.example.com"

url_pieces = st.sampled_from(
    [
        SITE,
        "site.example.com",
        "evil.example",
        "https:",
        "//",
        ":443",
        "%2f",
        *"/\\@:#?.\t\n [];\u3002\uff0f",
    ]
)


@settings(max_examples=2000)
@given(st.lists(url_pieces | st.text(max_size=2), max_size=7).map("".join))
def test_an_accepted_return_to_can_only_be_read_as_the_site(value):
    if (url := resolve_return_to(value, SITE, {SITE})) is not None:
        assert re.fullmatch(r"(?i:https://site\.example\.com)(:0*443)?([/?#][^\x00-\x1f]*)?", url)
