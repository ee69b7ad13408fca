"""Request bodies, read by the route itself: after the token is checked, and up to a limit."""

import asyncio
from typing import Any, TypeVar

from fastapi import Request
from pydantic import BaseModel, ValidationError
from starlette.requests import ClientDisconnect

from party.service.problems import Refusal
from protocol.options import invalid

MAX_JSON_BYTES = 1 << 16
# The longest silence within a body. A slow link that keeps sending is never cut off.
SILENCE_SECONDS = 30.0

Model = TypeVar("Model", bound=BaseModel)


async def read_body(request: Request, limit: int) -> bytes:
    too_large = Refusal("body-too-large", f"the body may have at most {limit:,} bytes")
    if int(request.headers.get("content-length", 0)) > limit:
        raise too_large
    body = bytearray()
    try:
        async with asyncio.timeout(SILENCE_SECONDS) as timer:
            async for piece in request.stream():
                body += piece
                if len(body) > limit:
                    raise too_large
                timer.reschedule(asyncio.get_running_loop().time() + SILENCE_SECONDS)
    except (TimeoutError, ClientDisconnect):
        raise Refusal("slow-body", "the body stopped before its end; send it again") from None
    return bytes(body)


async def read_json(request: Request, model: type[Model]) -> Model:
    """Parse a JSON body, of any Content-Type so that `curl -d` works. No body means `{}`."""
    try:
        body = await read_body(request, MAX_JSON_BYTES)
        return model.model_validate_json(body or b"{}", strict=True)
    except ValidationError as error:
        raise invalid(error.errors()) from None


def described(media_type: str, schema: Any, *, required: bool = True) -> dict[str, Any]:
    """Return the OpenAPI description of a body that the route reads itself."""
    return {"requestBody": {"required": required, "content": {media_type: {"schema": schema}}}}
