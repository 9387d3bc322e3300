"""User-Agents in plain words."""

import pytest

from app.services.sessions.user_agents import describe

CHROME = "AppleWebKit/537.36 (KHTML, like Gecko) Chrome/140.0.0.0 Safari/537.36"


@pytest.mark.parametrize(
    ("agent", "words"),
    [
        (f"Mozilla/5.0 (Windows NT 10.0; Win64; x64) {CHROME} Edg/140.0.0.0", "Edge on Windows"),
        (f"Mozilla/5.0 (Linux; Android 10; K) {CHROME}", "Chrome on Android"),
        (f"Mozilla/5.0 (X11; Linux) QtWebEngine/5.15.2 {CHROME}", "A tool's web view on Linux"),
        ("Mozilla/5.0 (iPhone; like Mac OS X) Version/18.0 Safari/604.1", "Safari on iPhone"),
        ("Mozilla/5.0", "A browser"),
        ("curl/8.5.0", "curl 8.5.0"),
        ("RV 7.2.0", "RV 7.2.0"),
        (None, None),
    ],
)
def test_an_agent_is_put_in_plain_words(agent, words):
    assert describe(agent) == words
