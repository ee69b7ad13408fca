"""Who may do what: bearer tokens, and for a service without them, no other site's page."""

import base64
import hashlib
import ipaddress
import socket
from collections.abc import Awaitable, Callable, Iterable, Mapping
from contextlib import suppress
from typing import Literal, TypeAlias
from urllib.parse import urlsplit

from fastapi.requests import HTTPConnection
from fastapi.security import HTTPBearer

from party.service.problems import Refusal
from party.settings import ServiceSettings

Role: TypeAlias = Literal["send", "read"]
Tokens: TypeAlias = Mapping[Role, Iterable[str | None]]


class Access:
    """Checks requests. A service with no token is open. Otherwise a role with none is closed."""

    def __init__(
        self, tokens: Tokens, settings: ServiceSettings, owners: Mapping[str, str] = {}
    ) -> None:
        """`owners` maps each sender's own token to her name. Those tokens may send."""
        hosts = "localhost", socket.gethostname(), settings.host, *settings.allow_host
        self._hosts = {host.lower() for host in hosts}
        self.open = True
        self.set_tokens(tokens, owners)

    def set_tokens(self, tokens: Tokens, owners: Mapping[str, str]) -> None:
        """Replace all the tokens. A service that has had any stays closed, even with none left."""
        digests = {role: {_digest(t) for t in given if t} for role, given in tokens.items()}
        digests["send"].update(map(_digest, owners))
        # A sender's token must never be accepted while it is not known whose it is.
        self._owners = {_digest(token): name for token, name in owners.items()}
        self._digests = digests
        self.open = self.open and not any(digests.values())
        self.closed_roles = [role for role, known in digests.items() if not (known or self.open)]

    def allows(self, request: HTTPConnection, role: Role) -> bool:
        return self.open or not self._digests[role].isdisjoint(_offered(request))

    def owner(self, request: HTTPConnection) -> str | None:
        """Return the sender whose own token the request carries, if it carries one."""
        return next(filter(None, map(self._owners.get, _offered(request))), None)

    def require(self, request: HTTPConnection, role: Role) -> None:
        if self.open:
            self._require_own_site(request)
        elif not self.allows(request, role):
            known = any(self.allows(request, other) for other in self._digests)
            if role in self.closed_roles:
                variable = f"CORRWIRE_{role.upper()}_TOKEN"
                remedy = f"the service was started without one: set {variable} there"
            elif _offered(request):
                remedy = "the token given is not that one"
            else:
                remedy = "give it as Authorization: Bearer TOKEN"
            raise Refusal(
                "forbidden" if known else "unauthorized", f"this needs the {role} token; {remedy}"
            )

    def guard(self, role: Role, *, webhook: bool) -> Callable[[HTTPConnection], Awaitable[None]]:
        """Return a FastAPI dependency that requires the role, and shows its token in OpenAPI."""

        async def check(request: HTTPConnection) -> None:
            request.scope["webhook"] = webhook
            self.require(request, role)

        class Described(HTTPBearer):
            async def __call__(self, request: HTTPConnection) -> None:
                await check(request)

        return check if self.open else Described(scheme_name=f"{role}_token")

    def _require_own_site(self, request: HTTPConnection) -> None:
        host = request.headers.get("host", "localhost").lower()
        # A page can reach loopback under its own name, by pointing that name here.
        if not self._answers_to(host):
            raise Refusal(
                "cross-site",
                f"a service without tokens does not answer to the name {host!r}; "
                "set tokens, or start it with --allow-host NAME",
            )
        origin = request.headers.get("origin")
        foreign = origin is not None and origin.lower().partition("://")[2] != host
        fetched = request.headers.get("sec-fetch-site") in ("cross-site", "same-site")
        # A link may be followed: the other site cannot see the page that opens.
        opened = request.headers.get("sec-fetch-dest") == "document"
        followed = opened and request.scope["method"] == "GET"
        if foreign or (fetched and not followed):
            raise Refusal("cross-site", "a service without tokens takes no other site's requests")

    def _answers_to(self, host: str) -> bool:
        try:
            name = urlsplit(f"//{host}").hostname or ""
            return name in self._hosts or ipaddress.ip_address(name) is not None
        except ValueError:
            return False


def _offered(request: HTTPConnection) -> list[bytes]:
    """Return the digests of a request's tokens.

    A webhook's may also be in Basic credentials or the query, as some networks can set no header.
    """
    scheme, _, text = request.headers.get("authorization", "").partition(" ")
    tokens = [text.strip()] if scheme.lower() == "bearer" else []
    if request.scope.get("webhook"):
        if scheme.lower() == "basic":
            with suppress(ValueError):
                user, _, password = base64.b64decode(text).decode().partition(":")
                tokens.append(password or user)
        # No token has a space, so one stands for a plus sign that was not encoded.
        tokens.append(request.query_params.get("token", "").replace(" ", "+"))
    return [_digest(token) for token in tokens if token]


def _digest(token: str) -> bytes:
    """Hash a token. Comparing hashes takes a time that reveals nothing of the token."""
    return hashlib.sha256(token.encode()).digest()
