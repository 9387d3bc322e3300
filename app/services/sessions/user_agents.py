"""A User-Agent in plain words. Anyone can claim any, so this only helps a person to recognise."""

import re

from app.text import clip

# In order, since each also claims to be those after it.
_BROWSERS = (
    (r"QtWebEngine/|Electron/", "A tool's web view"),
    (r"Edg(e|A|iOS)?/", "Edge"),
    (r"OPR/", "Opera"),
    (r"SamsungBrowser/", "Samsung Internet"),
    (r"Firefox/|FxiOS/", "Firefox"),
    (r"Chrom(e|ium)/|CriOS/", "Chrome"),
    (r"Safari/", "Safari"),
)
_SYSTEMS = (
    ("iPhone", "iPhone"),
    ("iPad", "iPad"),
    ("Android", "Android"),
    ("CrOS", "ChromeOS"),
    ("Windows", "Windows"),
    ("Macintosh", "macOS"),
    ("Linux", "Linux"),
)


def describe(agent: str | None) -> str | None:
    if not agent:
        return None
    if not agent.startswith("Mozilla/"):
        return clip(agent.partition(" (")[0].replace("/", " "), 60)
    browser = next((name for mark, name in _BROWSERS if re.search(mark, agent)), "A browser")
    system = next((name for mark, name in _SYSTEMS if mark in agent), None)
    return f"{browser} on {system}" if system else browser
