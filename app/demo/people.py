"""The demo's made-up studio and vendor, and the people whom their IdPs know."""

from dataclasses import dataclass

from app.terms import DEFAULT_CONNECTION

VENDORS_DOMAIN = "vendor.example"


@dataclass(frozen=True)
class DemoPerson:
    firstname: str
    lastname: str
    email: str
    about: str
    group: str = "Artist"
    access: bool = True


@dataclass(frozen=True)
class Company:
    name: str
    connection: str
    people: dict[str, DemoPerson]
    """By login."""


STUDIO = Company(
    "Demo Studio",
    DEFAULT_CONNECTION,
    {
        "admin": DemoPerson("Demo", "Admin", "admin@example.com", "Can use the console.", "Admin"),
        "artist": DemoPerson("Demo", "Artist", "artist@example.com", "An ordinary user."),
        "visitor": DemoPerson(
            "Demo", "Visitor", "visitor@example.com", "Has no access.", access=False
        ),
    },
)
_ARTIST = f"artist@{VENDORS_DOMAIN}"
VENDOR = Company(
    "Demo Vendor",
    "vendor",
    {
        _ARTIST: DemoPerson(
            "Vendor", "Artist", _ARTIST, "An ordinary user, from outside the studio.", "Vendor"
        ),
        "admin": DemoPerson(
            "Vendor",
            "Impostor",
            f"impostor@{VENDORS_DOMAIN}",
            "Claims the login of the studio's admin, and is refused.",
            "Admin",
        ),
    },
)
