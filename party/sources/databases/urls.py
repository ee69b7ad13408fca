"""What a source's URL names, and how it is shown without its password."""

import re

from protocol.errors import SourceError

_SCHEME = re.compile(r"([A-Za-z][\w+.-]+)://")
_POSTGRES_SCHEMES = ("postgresql", "postgres")


def scheme_of(spec: str) -> str | None:
    """Return the scheme of a URL, or None if this is no URL."""
    found = _SCHEME.match(spec)
    return found[1] if found else None


def is_postgres(spec: str) -> bool:
    return scheme_of(spec) in _POSTGRES_SCHEMES


def without_secrets(url: str) -> str:
    """Return a URL without its password, and without its parameters, which may hold one."""
    scheme, _, rest = url.partition("://")
    credentials, at, place = rest.rpartition("@")
    if "?" in credentials:
        # The @ may be in a parameter, or the ? in a password. Neither side is safe to show.
        return f"{scheme}://..."
    return f"{scheme}://{credentials.partition(':')[0]}{at}{place.partition('?')[0]}"


def unread_url(url: str) -> SourceError:
    """Return the error for a URL that is not PostgreSQL's."""
    scheme = url.partition("://")[0].lower()
    if scheme.startswith("sqlite"):
        remedy = "give the SQLite file's path alone"
    elif scheme.startswith(("postgres", "timescale")):
        remedy = "start a PostgreSQL URL with postgresql://"
    else:
        remedy = "download it first. The only databases that are read are PostgreSQL and SQLite"
    return SourceError(f"the file {without_secrets(url)} does not exist; {remedy}")
