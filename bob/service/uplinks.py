"""Frames that a network or a broker passes on. Each is stored at once, and answered afterwards."""

import logging
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, TypeAlias, get_args

from fastapi import Request
from fastapi.concurrency import run_in_threadpool
from prometheus_client import Counter
from pydantic import BaseModel, Field

from bob.service.devices import Device
from bob.service.networks import NETWORKS, Event, Network, network_of, read_event
from bob.service.placing import Payload
from bob.service.receiver import Receiver
from bob.service.senders import UNNAMED
from party.service import labels
from party.service.bodies import described, read_body
from party.service.logs import log
from party.service.metrics import Metrics
from party.service.service import Service
from protocol.errors import CorrwireError, MessageError, OptionError

Fate: TypeAlias = Literal["stored", "repeat", "event", "foreign", "ignored"]

# The longest message as hex, with room for what a network says about its gateways.
MAX_EVENT_BYTES = 1 << 20


class UplinkReceipt(BaseModel):
    """What became of an uplink."""

    status: Fate = Field(
        description="An `event` has no payload. A `foreign` one cannot be read as a message. "
        "An `ignored` one came on a port that is not among its sender's."
    )


@dataclass(frozen=True)
class _Uplink:
    """A payload, and what a network or a topic says of it."""

    frame: bytes
    device: Device | None
    port: int | None = None
    network_time: float | None = None

    @classmethod
    def of(cls, network: Network, event: Event) -> "_Uplink | None":
        """Return the uplink in an event, or None if it has no payload."""
        frame = network.frame(event)
        ids = tuple(network.ids(event))
        if frame is None:
            return None
        device = Device(ids, network.application_of(event)) if ids else None
        return cls(frame, device, network.port_of(event), network.received(event))


class Uplinks:
    """Finds the message and its sender in an uplink. Its methods block."""

    def __init__(self, receiver: Receiver, metrics: Metrics) -> None:
        self._receiver = receiver
        self._devices = receiver.devices
        self._database = receiver.store.database
        self._counter = Counter(
            "corrwire_uplinks",
            "Webhooks and MQTT messages, by outcome.",
            ["network", "outcome"],
            registry=metrics.registry,
        )
        for network in (*NETWORKS, "mqtt"):
            for outcome in (*get_args(Fate), "refused"):
                self._counter.labels(network, outcome)

    def from_webhook(self, name: str, body: bytes, owner: str | None, claimed: str | None) -> Fate:
        """Take the body of a webhook. One in a format that Bob does not read is refused."""

        def take() -> Fate:
            event = read_event(body)
            network = network_of(event, NETWORKS[name])
            if network is None:
                expected = NETWORKS[name]
                raise OptionError(
                    f"the body is in no format that Bob reads; from {expected.title} he needs "
                    f"the fields {expected.devices[0]} and {expected.payload}"
                )
            uplink = _Uplink.of(network, event)
            return self._take(uplink, owner, claimed, can_refuse=True) if uplink else "event"

        return self._counted(name, take)

    def count_event(self, name: str) -> Fate:
        """Count a webhook that the network itself says is no uplink."""
        return self._counted(name, lambda: "event")

    def from_broker(self, topic: str, topic_filter: str, payload: bytes) -> Fate:
        """Take a network's JSON, or else a bare message whose topic names its sender."""

        def take() -> Fate:
            try:
                event = read_event(payload)
            except OptionError:
                event = {}
            network = network_of(event)
            if network is None:
                return self._take_bare(payload, _topic_device(topic, topic_filter))
            # A broker decides who may publish where, so a listed sender's topic is as her token.
            level = topic.rpartition("/")[2]
            owner = level if level in self._receiver.roster else None
            uplink = _Uplink.of(network, event)
            return self._take(uplink, owner, None, can_refuse=False) if uplink else "event"

        return self._counted("mqtt", take)

    def _take(
        self, uplink: _Uplink, owner: str | None, claimed: str | None, *, can_refuse: bool
    ) -> Fate:
        # Holding the database keeps a sender from being renamed between these steps.
        with self._database.reading():
            roster = self._receiver.roster
            ids = self._devices.usable_ids(uplink.device, roster) if uplink.device else []
            sender = roster.identify(owner, claimed, ids)
            ports = roster.entry(sender).ports
            if ports and uplink.port is not None and uplink.port not in ports:
                return "ignored"
            if sender == UNNAMED:
                detail = "it cannot be told from other devices'; have the network send the ids"
                log("uplink with no device", logging.WARNING, detail=detail)
            return self._store(uplink, sender, ids, can_refuse=can_refuse)

    def _take_bare(self, frame: bytes, device: Device) -> Fate:
        with self._database.reading():
            roster = self._receiver.roster
            ids = self._devices.usable_ids(device, roster)
            sender = ids[0] if ids[0] in roster else roster.name_of(ids)
            sender = sender or labels.checked_name(ids[0])
            return self._store(_Uplink(frame, device), sender, ids, can_refuse=False)

    def _store(self, uplink: _Uplink, sender: str, ids: list[str], *, can_refuse: bool) -> Fate:
        payload = Payload(sender, uplink.frame, network_time=uplink.network_time)
        fate: Fate
        try:
            fate = "stored" if self._receiver.accept(payload, can_refuse=can_refuse) else "repeat"
        except MessageError as error:
            log("unreadable", logging.WARNING, sender=sender or None, detail=str(error))
            fate = "foreign"
        if uplink.device:
            self._receiver.note_device(uplink.device, ids, sender)
        return fate

    def _counted(self, network: str, take: Callable[[], Fate]) -> Fate:
        try:
            fate = take()
        except CorrwireError:
            self._counter.labels(network, "refused").inc()
            raise
        self._counter.labels(network, fate).inc()
        return fate


def _topic_device(topic: str, topic_filter: str) -> Device:
    """Name a device by the last level that the filter leaves open. Any others are its scope."""
    levels = topic.split("/")
    patterns = topic_filter.split("/")
    if patterns[0] == "$share":
        # A shared subscription starts with that word and its group's name, which no topic has.
        patterns = patterns[2:]
    if patterns[-1:] == ["#"]:
        patterns = patterns[:-1] + ["+"] * len(levels)
    matched = [level for level, pattern in zip(levels, patterns, strict=False) if pattern == "+"]
    *scope, name = matched or levels[-1:]
    return Device((name,), "/".join(scope) if scope else None)


def add_webhooks(service: Service, uplinks: Uplinks) -> None:
    """Add a route for each network."""
    for name, network in NETWORKS.items():
        _add_webhook(service, uplinks, name, network)


def _add_webhook(service: Service, uplinks: Uplinks, name: str, network: Network) -> None:
    @service.route(
        f"POST /v1/uplinks/{name}",
        "send",
        *(408, 413, 422),
        webhook=True,
        name=f"{name.replace('-', '_')}_uplink",
        description=f"The webhook of {network.title}. The token may also be the password of "
        "Basic credentials, or the query parameter `token`.",
        openapi_extra=described("application/json", {"type": "object"}),
    )
    async def uplink(request: Request) -> UplinkReceipt:
        owner = service.access.owner(request)
        claimed = labels.read_sender(request.headers.get(labels.SENDER_HEADER))
        body = await read_body(request, MAX_EVENT_BYTES)
        # ChirpStack sends every kind of event to the one URL, and names the kind in the query.
        if request.query_params.get("event", "up") != "up":
            fate = uplinks.count_event(name)
        else:
            # This stays out of the pool of jobs, where it would wait behind estimates.
            fate = await run_in_threadpool(uplinks.from_webhook, name, body, owner, claimed)
        request.scope["log"] = {"outcome": fate}
        return UplinkReceipt(status=fate)
