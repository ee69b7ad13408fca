"""Bob's routes under /v1."""

import asyncio
import json
import re
from datetime import datetime
from typing import Annotated, TypeAlias

from fastapi import Depends, Query, Request, Response
from fastapi.responses import StreamingResponse

from bob.service.export import csv_export
from bob.service.fleet import Fleet
from bob.service.models import Estimate, PoolRequest, Receipt, Sender
from bob.service.placing import Payload
from bob.service.receiver import Outcome, Receiver
from bob.service.records import Arrival, HeldMessage, Stored
from bob.service.store import TimeRange
from party.service import labels
from party.service.bodies import described, read_body, read_json
from party.service.models import Before, Limit, Page, next_page
from party.service.problems import Refusal
from party.service.service import Service
from protocol.errors import OptionError
from protocol.limits import MAX_MESSAGE_BYTES, MAX_ROWS

_STATUS: dict[Outcome, int] = {"new": 201, "repeat": 200, "pending": 202}
_BOUND = "a row number, or a time such as 2026-03-01T12:00:00Z"
_REPEAT = "A repeat: the same result."
_HEADERS = [
    {"name": name, "in": "header", "description": about, "schema": {"type": "string"}}
    for name, about in [
        (labels.HEADER, "Alice's column names, percent-encoded, such as `temp,wind`."),
        (labels.SENDER_HEADER, "The sender's name, percent-encoded."),
        ("Prefer", "`return=minimal` asks for a receipt in place of the result."),
    ]
]
Whose: TypeAlias = Annotated[
    str | None, Query(description="Only this sender's results. Empty for those with no sender.")
]
_PENDING = {"model": Receipt, "description": "Stored, and waiting until Bob can answer it."}


def add_sending(service: Service, receiver: Receiver) -> None:
    """Add the route that takes messages."""
    # A retry joins the work on its message, so that a job longer than Alice's patience still ends.
    running: dict[str, asyncio.Future[tuple[Stored | HeldMessage, Outcome]]] = {}
    repeat = {"model": Estimate | Receipt, "description": _REPEAT}
    body = described("application/octet-stream", {"type": "string", "format": "binary"})

    @service.route(
        "POST /v1/estimates",
        "send",
        *(400, 408, 409, 413, 422),
        status_code=201,
        response_model=Estimate | Receipt,
        replies={200: repeat, 202: _PENDING},
        openapi_extra=body | {"parameters": _HEADERS},
    )
    async def submit_message(request: Request) -> Response:
        """Store a message and its result. A caller who may not read gets only a receipt."""
        claimed = labels.read_sender(request.headers.get(labels.SENDER_HEADER))
        sender = receiver.roster.identify(service.access.owner(request), claimed)
        message = await read_body(request, MAX_MESSAGE_BYTES)
        payload = Payload(sender, message, labels.read_labels(request.headers.get(labels.HEADER)))
        digest = Arrival(sender, message).digest
        joined = digest in running
        if not joined:
            running[digest] = service.pool.submit(lambda: receiver.receive(payload), sender)
            running[digest].add_done_callback(lambda _: running.pop(digest))
        stored, outcome = await asyncio.shield(running[digest])
        if joined:
            receiver.count("repeat", message)
            outcome = "repeat" if outcome == "new" else outcome
        request.scope["log"] = {"id": stored.id, "sender": sender or None, "bytes": len(message)}
        minimal = "return=minimal" in request.headers.get("prefer", "")
        shown = service.access.allows(request, "read") and not minimal
        return _reply(stored, _STATUS[outcome], shown=shown)


def add_reading(service: Service, receiver: Receiver, fleet: Fleet) -> None:
    """Add the routes that give results and senders."""
    store = receiver.store

    @service.route("GET /v1/estimates", "read", 422, response_model=Page[Estimate])
    def list_estimates(
        request: Request, within: Within, limit: Limit = 100, before: Before = MAX_ROWS
    ) -> Response:
        """Results, newest first, a page at a time."""
        results, last = store.page(within, limit, before)
        following = next_page(request, before=last)
        return _json(f'{{"items": [{", ".join(results)}], "next": {json.dumps(following)}}}')

    @service.route("GET /v1/estimates.csv", "read", 422, response_class=_Csv)
    def export_estimates(within: Within) -> Response:
        """Every result in the range, with a line for each pair of columns."""
        headers = {"Content-Disposition": 'attachment; filename="estimates.csv"'}
        return _Csv(csv_export(store, within), headers=headers)

    @service.route("GET /v1/estimates/latest", "read", 404, 422, response_model=Estimate)
    def latest_estimate(sender: Whose = None) -> Response:
        """The newest result."""
        if stored := store.latest(sender):
            return _reply(stored, 200)
        whose = " from this sender" if sender else ""
        raise Refusal("not-found", f"Bob has no result yet{whose}")

    @service.route(
        "GET /v1/estimates/{id}",
        "read",
        400,
        404,
        409,
        422,
        response_model=Estimate,
        replies={202: _PENDING},
    )
    def get_estimate(id: str) -> Response:
        """One result. For a message that waited and then did not fit, the reason."""
        stored = receiver.find(id)
        return _reply(stored, 202 if isinstance(stored, HeldMessage) else 200)

    @service.route(
        "POST /v1/pools",
        "read",
        *(400, 404, 408, 409, 413, 422),
        status_code=201,
        response_model=Estimate,
        replies={200: {"model": Estimate, "description": _REPEAT}},
        openapi_extra=described("application/json", PoolRequest.model_json_schema()),
    )
    async def pool_estimates(request: Request) -> Response:
        """Combine stored messages about the same rows into one tighter result, and store it."""
        ids = (await read_json(request, PoolRequest)).ids
        stored, new = await service.pool.submit(lambda: receiver.pool(ids))
        return _reply(stored, 201 if new else 200)

    @service.route("GET /v1/senders", "read", 422)
    def list_senders(
        request: Request,
        limit: Limit = 100,
        start: Annotated[str, Query(description="As given in `next`.")] = "",
    ) -> Page[Sender]:
        """The named senders, listed or heard from, in order of name, a page at a time."""
        # Every name sorts after a space, and the unnamed sender before it.
        items = [station.sender for station in fleet.stations(start or " ", limit + 1)]
        following = items.pop().name if len(items) > limit else None
        return Page(items=items, next=next_page(request, start=following))


async def _range(
    start: Annotated[
        str | None, Query(alias="from", description=f"Windows that start here or later: {_BOUND}.")
    ] = None,
    stop: Annotated[
        str | None, Query(alias="to", description=f"Windows that start before this: {_BOUND}.")
    ] = None,
    sender: Whose = None,
) -> TimeRange:
    return TimeRange(_bound("from", start), _bound("to", stop), sender)


Within: TypeAlias = Annotated[TimeRange, Depends(_range)]


class _Csv(StreamingResponse):
    media_type = "text/csv"


def _bound(name: str, text: str | None) -> int | datetime | None:
    if text is None:
        return None
    if re.fullmatch(r"[0-9]{1,18}", text):
        return int(text)
    try:
        # An offset's plus sign arrives as a space unless the caller encoded it.
        return datetime.fromisoformat(re.sub(r"(:[\d.]+) (\d\d:?\d\d)$", r"\1+\2", text))
    except ValueError:
        raise OptionError(f"{name}: give {_BOUND}") from None


def _reply(stored: Stored | HeldMessage, status: int, *, shown: bool = True) -> Response:
    if shown and isinstance(stored, Stored):
        response = _json(stored.result, status)
    else:
        receipt = Receipt(
            id=stored.id, status="pending" if isinstance(stored, HeldMessage) else "done"
        )
        response = _json(receipt.model_dump_json(), status)
    if status != 200:
        response.headers["Location"] = f"/v1/estimates/{stored.id}"
    return response


def _json(text: str, status: int = 200) -> Response:
    """Reply with JSON text, so that results go out as stored without being parsed again."""
    return Response(text, status, media_type="application/json")
