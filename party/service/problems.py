"""Every cause of failure as an RFC 9457 problem. `STATUSES` is the one table of them."""

import json
from typing import Any

from fastapi import Response
from pydantic import BaseModel, Field

from protocol.errors import CorrwireError, NewerFormatError, NoProfileError

MEDIA_TYPE = "application/problem+json"
TYPE_PREFIX = "urn:corrwire:problem:"
RETRY_SECONDS = {"overloaded": 1, "storage-failed": 5, "source-unavailable": 5, "queue-full": 30}

STATUSES = {
    "bad-message": (400, "The bytes are not a usable message"),
    "unauthorized": (401, "A bearer token is missing or wrong"),
    "forbidden": (403, "This token may not do that"),
    "cross-site": (403, "The request comes from another site"),
    "not-found": (404, "Nothing is here"),
    "method-not-allowed": (405, "The route does not take this method"),
    "slow-body": (408, "The body did not arrive in time"),
    "rows-differ": (409, "The message is about other rows"),
    "rows-pending": (409, "Bob's rows end too early"),
    "body-too-large": (413, "The body is too large"),
    "bad-option": (422, "An option or parameter is not valid"),
    "budget-too-small": (422, "The budget cannot hold a message"),
    "bad-source": (422, "The data cannot be used as asked"),
    "over-limit": (422, "The request asks for too much work"),
    "internal": (500, "The service has a fault"),
    "overloaded": (503, "The service is busy"),
    "queue-full": (503, "Too many messages are waiting"),
    "source-unavailable": (503, "The service cannot read its own data"),
    "storage-failed": (503, "The state folder cannot be used"),
}


class Problem(BaseModel):
    """Why a request failed."""

    type: str = Field(examples=[TYPE_PREFIX + "bad-message"], description="Stable for each cause.")
    title: str = Field(examples=[STATUSES["bad-message"][1]])
    status: int = Field(examples=[400])
    detail: str = Field(examples=["the message fails its check: it is corrupted or truncated"])
    retryable: bool = Field(
        description="Whether the same request may succeed later: once the service has recovered, "
        "or has been upgraded or given the sender's profile."
    )

    @property
    def cause(self) -> str:
        return self.type.removeprefix(TYPE_PREFIX)


class Refusal(CorrwireError):
    """A cause that only a service has."""

    def __init__(self, slug: str, detail: str) -> None:
        super().__init__(detail)
        self.slug = slug


FAULT = Refusal("internal", "the service has a fault; its log has the details")


def problem_of(error: CorrwireError) -> Problem:
    """Describe an error by the most specific of its slugs that has a status."""
    slugs = [error.slug, *(getattr(kind, "slug", "") for kind in type(error).__mro__), "bad-option"]
    slug = next(slug for slug in slugs if slug in STATUSES)
    status, title = STATUSES[slug]
    # An Alice of up to version 0.2.0 goes by the words "needs a newer corrwire", so they must stay.
    unread = isinstance(error, NewerFormatError | NoProfileError)
    retryable = unread or status >= 500 or slug == "slow-body"
    return Problem(
        type=TYPE_PREFIX + slug, title=title, status=status, detail=str(error), retryable=retryable
    )


def problem_response(problem: Problem) -> Response:
    headers = {"WWW-Authenticate": "Bearer"} if problem.status == 401 else {}
    if seconds := RETRY_SECONDS.get(problem.cause):
        headers["Retry-After"] = str(seconds)
    return Response(json.dumps(problem.model_dump()), problem.status, headers, MEDIA_TYPE)


def documented(*statuses: int) -> dict[int | str, dict[str, Any]]:
    """OpenAPI responses for these statuses, and for those that any guarded route can give."""
    return {
        status: {
            "description": " ".join(
                f"`{slug}`: {title}." for slug, (code, title) in STATUSES.items() if code == status
            ),
            "content": {MEDIA_TYPE: {"schema": Problem.model_json_schema()}},
        }
        for status in sorted({401, 403, 503, *statuses})
    }
