"""Alice's service: her routes, and how its parts are put together."""

import asyncio
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import get_args

from fastapi import FastAPI, Request, Response

from alice.service.airtime import Airtime
from alice.service.delivery import Courier
from alice.service.links import open_link
from alice.service.models import Status, Transmission
from alice.service.on_request import RequestEncoder
from alice.service.outbox import Outbox
from alice.service.settings import AliceSettings, FrameLimit, LinkSettings
from alice.service.windows import WindowEncoder
from party.following import Follower
from party.following.database import DatabaseFollower
from party.service.access import Access
from party.service.bodies import described, read_json
from party.service.models import Before, Limit, Page, next_page
from party.service.problems import Refusal
from party.service.service import Service
from party.service.work import POLL_SECONDS, PRUNE_SECONDS, Chore
from party.settings import Retention, ServiceSettings, read_token
from party.source_options import SourceOptions, parse_window
from party.sources.cache import CachedSource
from party.sources.databases.base import DatabaseDownError
from party.sources.files.streams import is_pipe
from party.sources.opening import is_database
from party.state import StorageError, folder_failure, secret_id
from party.workers import Workers
from protocol.durations import spelled_duration
from protocol.errors import OptionError
from protocol.limits import MAX_ROWS
from protocol.options import EncodeOptions
from protocol.profile import Profile


def create_app(
    spec: str,
    source: SourceOptions,
    options: EncodeOptions,
    own: AliceSettings,
    link: LinkSettings,
    settings: ServiceSettings,
    workers: Workers,
    folder: Path,
    listen: Callable[[Access], None] = lambda access: None,
) -> FastAPI:
    """Put Alice's service together. `listen` is called before her state is opened."""
    send, api = read_token("SEND"), read_token("ALICE")
    readers = [api] if api else [send, read_token("READ")]
    access = Access({"send": [api or send], "read": readers}, settings)
    to_bob = open_link(link, send)
    window = _window_size(own, options)
    listen(access)
    outbox = Outbox(folder)
    about = "Encodes her own source, and delivers the message to Bob."
    service = Service(
        "Alice", about, settings, outbox.database, outbox.count_queued, access, get_args(Status)
    )
    limit = None if own.max_frames is None else FrameLimit.parse(own.max_frames)
    airtime = Airtime(outbox, limit, metered=bool(limit or options.link or link.send_command))
    courier = Courier(outbox, to_bob, airtime, service.metrics, own.retry_cap)
    cache = CachedSource(spec, source, folder / "alice-cache", "alice")
    piped = spec == "-" or is_pipe(spec)
    # A pipe that windows are cut from cannot be read for a request as well.
    whole = None if piped and window else cache
    encoder = RequestEncoder(whole, options, own, workers, outbox, service.metrics)
    retention = Retention.parse(settings.retention)
    service.tasks["delivery"] = courier.run
    service.stalls["delivery"] = lambda: courier.stalled
    service.chores.append(Chore("retention", lambda: outbox.prune(retention), PRUNE_SECONDS))
    check_source: Callable[[], object] = (lambda: None) if piped else cache.current
    if window is not None:
        reading = _on_profile_grid(source, options)
        follower: Follower | DatabaseFollower
        if is_database(spec, reading):
            follower = DatabaseFollower(spec, reading, "alice")
        else:
            follower = Follower(spec, reading, "alice", folder / "alice-rows", service.metrics.rows)
        windows = WindowEncoder(
            follower, *window, options, workers, outbox, service.metrics, own.max_queued
        )
        service.chores.append(Chore("windows", windows.step, POLL_SECONDS))
        airtime.catching_up = lambda: windows.catching_up
        check_source = windows.check

    # A mistake in the source stops the start, unless stored messages are waiting to go.
    with suppress(StorageError), folder_failure():
        if outbox.count_queued() == 0:
            with suppress(DatabaseDownError):
                check_source()
        if own.send_on_start:
            encoder.store(secret_id(), EncodeOptions())

    _add_routes(service, encoder, courier)
    return service.app


def _window_size(own: AliceSettings, options: EncodeOptions) -> tuple[int, bool] | None:
    """Return the size of her windows and whether they are of time, or None if she has none."""
    given = None if own.window is None else parse_window(own.window)
    if options.profile is None:
        return given
    implied = Profile.parse(options.profile).window, True
    if given not in (None, implied):
        raise OptionError("--profile gives the window, and --window differs; leave that out")
    return implied


def _on_profile_grid(source: SourceOptions, options: EncodeOptions) -> SourceOptions:
    """Round her times before windows are cut, or a first row that is early would be lost."""
    if options.profile is None or source.key is None or source.every is not None:
        return source
    step = spelled_duration(Profile.parse(options.profile).step)
    return source.model_copy(update={"every": step})


def _add_routes(service: Service, encoder: RequestEncoder, courier: Courier) -> None:
    outbox = encoder.outbox
    schema = EncodeOptions.model_json_schema() | {"examples": [{"bits": 2720}]}

    @service.route(
        "POST /v1/transmissions",
        "send",
        *(408, 413, 422),
        status_code=201,
        response_description="Bob has answered for good: `delivered`, or `refused` with `error`.",
        replies={202: {"model": Transmission, "description": "Stored: Alice will retry."}},
        openapi_extra=described("application/json", schema, required=False),
    )
    async def transmit(request: Request, response: Response) -> Transmission:
        """Encode with these options over the service's own, store, and try Bob once."""
        options = await read_json(request, EncodeOptions)
        id = secret_id()
        with courier.claim(id):
            stored = await service.pool.submit(lambda: encoder.store(id, options))
            await courier.attempt(id)
            # A short retention may already have taken it.
            transmission = await asyncio.to_thread(outbox.get, id) or stored
        response.status_code = 202 if transmission.status == "queued" else 201
        response.headers["Location"] = f"/v1/transmissions/{id}"
        return transmission

    @service.route("GET /v1/transmissions", "read", 422)
    def list_transmissions(
        request: Request,
        status: Status | None = None,
        limit: Limit = 100,
        before: Before = MAX_ROWS,
    ) -> Page[Transmission]:
        """Transmissions, newest first, a page at a time."""
        items, last = outbox.page(status, limit, before)
        return Page(items=items, next=next_page(request, before=last))

    @service.route("GET /v1/transmissions/{id}", "read", 404, 422)
    def get_transmission(id: str) -> Transmission:
        """The state of one transmission."""
        if transmission := outbox.get(id):
            return transmission
        raise Refusal("not-found", "no transmission has this id, or it is past the retention")
