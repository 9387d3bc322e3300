"""Reading a PostgreSQL URL that was written for psql or for SQLAlchemy, for asyncpg.

asyncpg sends any option that it does not know to the server, as a setting. That is right for
`search_path`, but many of libpq's options are meant for the client.
"""

import os
import re
import ssl
from dataclasses import dataclass, field
from pathlib import Path
from urllib.parse import parse_qsl, quote, urlencode

from app.errors import StartupError

_CONNECT_SECONDS = 3
_CACHED_STATEMENTS = 100
# libpq reads a password up to the "@", whatever it holds. "?user=a@b" is an option, though.
_PARTS = re.compile(
    r"[^:]*://(?:(?P<login>(?:(?!\?\w+=)[^/@])*)@)?"
    r"(?P<hosts>[^/?]*)(?P<path>[^?]*)\??(?P<query>.*)",
    re.DOTALL,
)
_TLS_MODES = ("disable", "allow", "prefer", "require", "verify-ca", "verify-full")
_TLS_SWITCHES = {
    "ssl": {"true": "require", "1": "require", "false": "disable", "0": "disable"},
    "requiressl": {"1": "require", "0": "prefer"},
    "sslmode": {},
}
_TLS_FILES = {
    "sslrootcert": "root.crt",
    "sslcrl": "root.crl",
    "sslcert": "postgresql.crt",
    "sslkey": "postgresql.key",
}
# Tuning that changes nothing for us. The pool finds dropped connections by itself.
_IGNORED = (
    "client_encoding",
    "gssdelegation",
    "keepalives",
    "keepalives_count",
    "keepalives_idle",
    "keepalives_interval",
    "load_balance_hosts",
    "max_protocol_version",
    "sslcompression",
    "sslkeylogfile",
    "sslsni",
    "tcp_user_timeout",
)
# What asyncpg cannot enforce, each with the values that demand nothing.
_UNENFORCEABLE = {
    "channel_binding": ("disable", "prefer"),
    "gssencmode": ("disable", "prefer"),
    "min_protocol_version": ("3.0",),
    "require_auth": (),
    "requirepeer": (),
    "sslcertmode": ("allow",),
    "sslcrldir": (),
}
_UNREAD_VARIABLES = {
    "PGCHANNELBINDING": _UNENFORCEABLE["channel_binding"],
    "PGGSSENCMODE": _UNENFORCEABLE["gssencmode"],
    "PGREQUIREAUTH": (),
    "PGREQUIREPEER": (),
    "PGREQUIRESSL": ("0",),
    "PGSSLCERTMODE": _UNENFORCEABLE["sslcertmode"],
    "PGSSLCRLDIR": (),
}


@dataclass(frozen=True, slots=True)
class PostgresUrl:
    dsns: tuple[str, ...] = field(repr=False)
    """One for each host. Given them all, asyncpg would let a silent one use up the whole time."""
    connect_seconds: int
    cached_statements: int
    tls_files: tuple[Path, ...]
    """The certificates, keys and revocation lists that the URL or libpq's variables name."""
    default_tls_files: tuple[Path, ...]
    """Where the driver looks for the others."""


def parse(url: str) -> PostgresUrl:
    parts = _PARTS.fullmatch(url)
    if parts is None:
        raise _invalid("it must start with postgresql://")
    if any("=" not in pair for pair in parts["query"].split("&") if pair):
        raise _invalid("each option must be name=value")
    options = dict(parse_qsl(parts["query"]))
    for name in _IGNORED:
        options.pop(name, None)
    for name, harmless in _UNENFORCEABLE.items():
        if options.pop(name, None) not in (None, *harmless):
            raise _invalid(
                f"the database driver cannot enforce {name}. Remove it; "
                "sslmode=verify-full with sslrootcert=FILE or =system proves the server"
            )
    if name := options.pop("fallback_application_name", ""):
        options.setdefault("application_name", name)
    _settle_tls(options)
    servers = _each_server(_hosts(parts["hosts"], options), options)
    if len(servers) > 1 and not os.environ.get("PGTARGETSESSIONATTRS"):
        options.setdefault("target_session_attrs", "read-write")  # A standby is of no use to us.
    seconds = _take_number(options, "connect_timeout", "timeout")
    cached = _take_number(options, "statement_cache_size", "prepared_statement_cache_size")
    login = f"{quote(parts['login'], safe=':%')}@" if parts["login"] else ""
    path = quote(parts["path"], safe="/%")
    files = {name: options.get(name) or os.environ.get(f"PG{name.upper()}") for name in _TLS_FILES}
    folder = Path(os.path.expanduser("~/.postgresql"))  # noqa: PTH111 (Path's raises with no home)
    return PostgresUrl(
        dsns=tuple(
            f"postgresql://{login}{host}{path}?{urlencode(options | own)}" for host, own in servers
        ),
        # To libpq 0 means no limit, but a request must be answered.
        connect_seconds=seconds or _CONNECT_SECONDS,
        cached_statements=_CACHED_STATEMENTS if cached is None else cached,
        tls_files=tuple(Path(file) for file in files.values() if file),
        default_tls_files=tuple(folder / _TLS_FILES[name] for name in files if not files[name]),
    )


def unenforced_variables() -> list[str]:
    """libpq's variables that demand what we do not do. They may be meant for other programs."""
    return [
        name
        for name, harmless in _UNREAD_VARIABLES.items()
        if os.environ.get(name, "") not in ("", *harmless)
    ]


def _settle_tls(options: dict[str, str]) -> None:
    """Leave one `sslmode`: the strictest that was asked for, under any name."""
    modes = []
    for name, aliases in _TLS_SWITCHES.items():
        if value := options.pop(name, "").lower().replace("_", "-"):
            modes.append(aliases.get(value, value))
            if modes[-1] not in _TLS_MODES:
                raise _invalid(f"{name} must be one of {', '.join(aliases or _TLS_MODES)}")
    if options.get("sslrootcert") == "system":
        # Anyone can get a certificate from a public CA, so only the name in it proves anything.
        modes.append("verify-full")
        if (bundle := ssl.get_default_verify_paths().cafile) is None:
            raise _invalid("sslrootcert=system found no CA bundle; name one in SSL_CERT_FILE")
        options["sslrootcert"] = bundle
    if modes:
        options["sslmode"] = max(modes, key=_TLS_MODES.index)


def _hosts(hosts: str, options: dict[str, str]) -> str:
    """The URL's host list, with the options that asyncpg would overlook worked in."""
    addresses = options.pop("hostaddr", "")
    if addresses and options.get("sslmode") == "verify-full":
        raise _invalid("the database driver cannot verify a host name at hostaddr. Remove hostaddr")
    if addresses:
        if ports := re.findall(r":(\d+)(?:,|$)", hosts):
            options["port"] = ",".join(ports)
        hosts, options["host"] = "", addresses
    if not hosts and "host" in options:
        # Two colons make an IPv6 address, which libpq takes bare here.
        options["host"] = ",".join(
            f"[{host}]" if host.count(":") > 1 and host[0] not in "[/" else host
            for host in options["host"].split(",")
        )
    elif hosts.startswith(":"):  # A port alone, as beside host=/run/postgresql.
        hosts, options["port"] = "", hosts[1:]
    elif hosts and "port" in options and not re.search(r":\d+(,|$)", hosts):
        paired = _with_ports(hosts, options.pop("port"))
        hosts = ",".join(f"{name}:{port}" for name, port in paired)
    return hosts


def _each_server(hosts: str, options: dict[str, str]) -> list[tuple[str, dict[str, str]]]:
    """For each, its part of the URL's host list, and the options that name it."""
    if hosts or "," not in options.get("host", ""):
        return [(host, {}) for host in hosts.split(",")]
    paired = _with_ports(options["host"], options.get("port", ""))  # asyncpg ignores an empty one.
    return [("", {"host": name, "port": port}) for name, port in paired]


def _with_ports(hosts: str, ports: str) -> list[tuple[str, str]]:
    names, numbers = hosts.split(","), ports.split(",")
    if len(numbers) not in (1, len(names)):
        raise _invalid("port must give one port, or one for each host")
    return [(name, numbers[n % len(numbers)]) for n, name in enumerate(names)]


def _take_number(options: dict[str, str], *names: str) -> int | None:
    """The least that is given under any of these names."""
    numbers = []
    for name in filter(options.__contains__, names):
        try:
            numbers.append(max(0, int(options.pop(name))))
        except ValueError:
            raise _invalid(f"{name} must be a whole number") from None
    return min(numbers, default=None)


def _invalid(cause: str) -> StartupError:
    # No value is quoted: in a malformed URL, any of them can be a piece of the password.
    return StartupError(f"SSO_DATABASE_URL: {cause}.")
