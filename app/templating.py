"""Templates for pages and mail. Every value is escaped in an .html or .xml file."""

import json
from datetime import datetime

from jinja2 import Environment, PackageLoader, StrictUndefined, select_autoescape

from app.text import count_people, describe_seconds


def _moment(value: datetime) -> str:
    return f"{value:%Y-%m-%d %H:%M:%S} UTC"


def _plain(value: object) -> str:
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)


templates = Environment(
    loader=PackageLoader("app"),
    autoescape=select_autoescape(["html", "xml"]),
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
    auto_reload=False,
)
templates.filters |= {
    "moment": _moment,
    "duration": describe_seconds,
    "people": count_people,
    "plain": _plain,
}
