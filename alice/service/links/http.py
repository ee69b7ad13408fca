"""The HTTP link. A proxy or a portal may answer in Bob's place, and only his own word counts."""

import asyncio
import json
import re
import ssl
import time
import zlib
from collections.abc import Sequence
from contextlib import aclosing, suppress
from datetime import UTC
from email.utils import parsedate_to_datetime
from typing import Any

import httpx

from alice.service.links.base import BeforeBody, DeliveryError, Link, Reply
from alice.service.settings import LinkSettings
from party.service import labels
from party.settings import trusting
from protocol.errors import OptionError

_LONGEST_RETRY_AFTER = 3600.0
_TLS_REMEDIES = {
    "CERTIFICATE": "give --tls-ca",
    "WRONG_VERSION": "he seems not to use TLS: give him --tls-cert, or use http://",
}
_MAX_RECEIPT_BYTES = 1 << 16
_MAX_RESULT_BYTES = 1 << 30
_MAX_REDIRECTS = 3
_MAX_ERROR_LENGTH = 2000
# Bob's causes that a retry would meet again. Any other is his own trouble, and may pass.
_REFUSALS = re.compile(
    "urn:corrwire:problem:(bad-message|rows-differ|rows-pending|over-limit|body-too-large"
    "|unauthorized|forbidden|cross-site|not-found|method-not-allowed)"
)
# Statuses that one message can earn while others pass.
_SUSPECT = (400, 403, 406, 409, 413, 415, 422, 431, 500)


class HttpLink(Link):
    """Makes requests of Bob, and raises DeliveryError for any that he does not grant."""

    def __init__(self, settings: LinkSettings, send_token: str | None) -> None:
        self._url = _bob_url(settings.bob)
        self._timeout = settings.timeout
        self._name = settings.name
        self._send_token = send_token
        try:
            # httpx would send even localhost through proxy variables, and its timeouts restart
            # with every byte, so both are off: `_request` has the deadline.
            self._client = httpx.AsyncClient(
                verify=trusting(settings.tls_ca),
                proxy=settings.proxy,
                trust_env=False,
                timeout=None,
                limits=httpx.Limits(max_connections=64, keepalive_expiry=50),
            )
        except (ValueError, ImportError, httpx.InvalidURL):
            raise OptionError("--proxy must be a URL such as http://proxy:3128") from None
        # The link may be metered, and Bob needs none of the default headers.
        self._client.headers.clear()

    async def submit(
        self, message: bytes, columns: Sequence[str], before_body: BeforeBody, *, receipt_only: bool
    ) -> Reply:
        async def trace(event: str, details: dict[str, Any]) -> None:
            # A proxy's CONNECT passes through here too.
            if event.endswith("send_request_body.started") and details["request"].method == b"POST":
                await before_body()

        headers = {
            "Content-Type": "application/octet-stream",
            **labels.label_headers(columns),
            **labels.sender_headers(self._name),
            **({"Prefer": "return=minimal"} if receipt_only else {}),
        }
        request = self._client.build_request(
            "POST",
            f"{self._url}/v1/estimates",
            content=message,
            headers=headers,
            extensions={"trace": trace},
        )
        limit = _MAX_RECEIPT_BYTES if receipt_only else _MAX_RESULT_BYTES
        return await self._request(request, self._send_token, limit)

    async def read(self, path: str, token: str | None, body: bytes | None = None) -> Reply:
        """Get a result, or with a JSON body, ask for one."""
        request = self._client.build_request(
            "POST" if body else "GET",
            self._url + path,
            content=body,
            headers={"Content-Type": "application/json"} if body else {},
        )
        return await self._request(request, token, _MAX_RESULT_BYTES)

    async def aclose(self) -> None:
        await self._client.aclose()

    async def _request(self, request: httpx.Request, token: str | None, limit: int) -> Reply:
        if token:
            request.headers["Authorization"] = f"Bearer {token}"
        try:
            async with asyncio.timeout(self._timeout):
                for _ in range(1 + _MAX_REDIRECTS):
                    response = await self._client.send(request, stream=True)
                    body = await self._body(response, limit)
                    if not _amended(request, response):
                        break
        except TimeoutError:
            raise DeliveryError(
                f"no reply from Bob at {self._url} within {self._timeout:g} s (--timeout)"
            ) from None
        except (httpx.HTTPError, httpx.InvalidURL, ssl.SSLError) as error:
            remedies = (remedy for sign, remedy in _TLS_REMEDIES.items() if sign in str(error))
            remedy = next(remedies, "check that he is running")
            raise DeliveryError(
                f"cannot reach Bob at {self._url} ({str(error) or type(error).__name__}); {remedy}"
            ) from None
        return self._understand(response, body)

    async def _body(self, response: httpx.Response, limit: int) -> bytes:
        """Read up to about `limit` bytes of a reply, and undo any compression by a proxy."""
        body = bytearray()
        async with aclosing(response):
            async for piece in response.aiter_raw():
                body += piece
                self.reply_bytes += len(piece)
                if len(body) > limit:
                    break
        if response.headers.get("content-encoding", "identity") != "identity":
            # A request that names no coding accepts any, so from now on she pays to name one.
            self._client.headers["Accept-Encoding"] = "identity"
            for framing in (zlib.MAX_WBITS | 32, -zlib.MAX_WBITS):
                with suppress(zlib.error):
                    return zlib.decompressobj(framing).decompress(body, limit)
        return bytes(body)

    def _understand(self, response: httpx.Response, body: bytes) -> Reply:
        """Return Bob's receipt or result, or raise DeliveryError for any other reply."""
        reply: Reply = {}
        with suppress(ValueError, TypeError, RecursionError):
            reply = dict(json.loads(body))
        if response.is_success and (receipt := _receipt(response.status_code, body, reply)):
            return receipt
        raise self._failure(response, reply)

    def _failure(self, response: httpx.Response, reply: Reply) -> DeliveryError:
        status = response.status_code
        kind = str(reply.get("type"))
        if kind.startswith("urn:corrwire:problem:"):
            text = f"Bob answered {status}: {reply.get('detail')}"
        else:
            text = f"{self._url} answered {status} {response.reason_phrase}, but not as Bob does"
            if response.has_redirect_location:
                text += f"; if he has moved to {response.headers['location']}, give that as --bob"
        text = text[:_MAX_ERROR_LENGTH].encode(errors="replace").decode()
        refused = response.is_client_error and _REFUSALS.fullmatch(kind) is not None
        if refused and _is_retryable(reply):
            refused = False
            text += "; she will retry until Bob can read it (for an older Bob, see --compat)"
        suspect = status in _SUSPECT and not refused
        return DeliveryError(text, status, _retry_after(response), refused, suspect)


def _receipt(status: int, body: bytes, reply: Reply) -> Reply | None:
    """Return a successful reply if it is Bob's own, and None if not."""
    # Without its Prefer header a request gets a whole result, of which the start will do.
    if len(body) >= _MAX_RECEIPT_BYTES and (cut := re.match(rb'{"id": "(\w{24})"', body)):
        return reply or {"id": cut[1].decode()}
    # A captive portal answers 200 too, and a gateway may have ids of its own.
    is_bobs = status == 201 or "correlation" in reply or reply.get("status") in ("done", "pending")
    has_id = re.fullmatch(r"[\w-]{1,64}", str(reply.get("id") or ""))
    return reply if is_bobs and has_id else None


def _is_retryable(problem: Reply) -> bool:
    """Say whether Bob could not judge the message, and may yet be upgraded or given a profile."""
    if "retryable" in problem:
        return problem["retryable"] is True
    # Up to version 0.2.0, Bob's problems lack that field.
    return re.search("needs? a newer corrwire", str(problem.get("detail"))) is not None


def _amended(request: httpx.Request, response: httpx.Response) -> bool:
    """Change the request as the reply asks, if that is safe, and say whether to send it again."""
    if response.status_code == 431:
        return request.headers.pop(labels.HEADER, None) is not None
    # A 303 says that another resource has the answer, which is no place to post the message.
    if response.next_request is None or response.status_code == 303 or _retry_after(response):
        return False
    old, new = request.url, response.next_request.url
    if new.host != old.host or new.scheme not in (old.scheme, "https"):
        return False
    if new.scheme == old.scheme and new.port != old.port:
        request.headers.pop("Authorization", None)
    request.url, request.headers["Host"] = new, new.netloc.decode()
    return True


def _bob_url(text: str) -> str:
    with suppress(httpx.InvalidURL, ValueError):
        url = httpx.URL(text)
        plain = not (url.userinfo or url.query or url.fragment)
        if url.scheme in ("http", "https") and url.host and plain and 0 < (url.port or 1) < 65536:
            return str(url).rstrip("/").removesuffix("/v1/estimates")
    raise OptionError(
        "--bob must be a URL such as http://127.0.0.1:8000, with no password or query; "
        "a token goes in CORRWIRE_SEND_TOKEN"
    )


def _retry_after(response: httpx.Response) -> float:
    """Return the seconds that a reply asks her to wait.

    A date is compared with the reply's own Date, since a field station's clock may be wrong.
    """
    text = response.headers.get("retry-after", "")
    seconds = 0.0
    if re.fullmatch(r"[0-9]+(\.[0-9]*)?", text):
        seconds = float(text)
    elif until := _moment(text):
        seconds = until - (_moment(response.headers.get("date", "")) or time.time())
    return min(max(seconds, 0.0), _LONGEST_RETRY_AFTER)


def _moment(text: str) -> float | None:
    with suppress(ValueError, OverflowError):
        date = parsedate_to_datetime(text)
        # HTTP's dates are in GMT, even in the old form that does not say so.
        return date.replace(tzinfo=date.tzinfo or UTC).timestamp()
    return None
