"""How each network wraps a device's bytes. `NETWORKS` is the one table of them."""

import base64
import json
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any, TypeAlias
from urllib.parse import parse_qsl

from protocol.errors import OptionError

Event: TypeAlias = dict[str, Any]


def _from_base64(text: str) -> bytes:
    """Decode either alphabet, with or without padding, as protobuf's JSON allows."""
    return base64.urlsafe_b64decode(text + "==")


def _from_short_date(text: str) -> datetime:
    return datetime.strptime(text, "%y-%m-%d %H:%M:%S")


def _from_date_parts(parts: dict[str, int]) -> datetime:
    """Read a date whose zero parts may be left out, as in protobuf's JSON."""
    year, month, day = parts["year"], parts["month"], parts["day"]
    hour, minute, second = (parts.get(name, 0) for name in ("hour", "minute", "second"))
    return datetime(year, month, day, hour, minute, second)


@dataclass(frozen=True)
class Network:
    """Where an event has each of its parts, as paths joined by dots."""

    title: str
    payload: str
    decode: Callable[[str], bytes]
    # The first one that is present names a device which is not in the --senders file.
    devices: tuple[str, ...]
    # When the network received the frame, and how to read that.
    time: str
    read_time: Callable[[Any], datetime] = datetime.fromisoformat
    # What the first of `devices` is unique within, unless it is unique everywhere.
    application: str | None = None
    port: str | None = None
    # What the network made of the payload. With this and no payload, the bytes were filtered out.
    decoded: str | None = None
    # Any of these shows an event to be this network's, even if a filter has removed its ids.
    signs: tuple[str, ...] = ()

    def ids(self, event: Event) -> list[str]:
        """Return those of the device's ids that the event has."""
        found = (_at(event, path) for path in self.devices)
        return [str(id) for id in found if id and isinstance(id, str | int)]

    def application_of(self, event: Event) -> str | None:
        """Return the application within which the device's first id is unique, if it needs one."""
        application = _at(event, self.application)
        return application if application and isinstance(application, str) else None

    def port_of(self, event: Event) -> int | None:
        port = _at(event, self.port)
        return port if isinstance(port, int) else None

    def received(self, event: Event) -> float | None:
        """Return when the network received the frame, in seconds since 1970, if it says."""
        with suppress(ValueError, TypeError, KeyError, OverflowError):
            moment = self.read_time(_at(event, self.time))
            return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
        return None

    def frame(self, event: Event) -> bytes | None:
        """Return what the device sent, or None for an event with no payload, such as a join.

        A payload that is not well encoded is returned as no bytes.
        """
        text = _at(event, self.payload)
        if not text and _at(event, self.decoded):
            raise OptionError(
                f"the uplink has a decoded payload, but not its bytes; have {self.title} "
                f"send {self.payload}"
            )
        if not text:
            return None
        try:
            return self.decode(text)
        except (ValueError, TypeError):
            return b""

    def has_signs(self, event: Event) -> bool:
        return any(_at(event, path) is not None for path in self.signs)


NETWORKS = {
    "things-stack": Network(
        title="The Things Stack",
        payload="uplink_message.frm_payload",
        decode=_from_base64,
        devices=("end_device_ids.device_id", "end_device_ids.dev_eui"),
        time="received_at",
        application="end_device_ids.application_ids.application_id",
        port="uplink_message.f_port",
        decoded="uplink_message.decoded_payload",
        signs=("uplink_message", "join_accept", "location_solved", "end_device_ids"),
    ),
    "chirpstack": Network(
        title="ChirpStack 4",
        payload="data",
        decode=_from_base64,
        devices=("deviceInfo.devEui",),
        time="time",
        port="fPort",
        decoded="object",
    ),
    # Cloudloop's two Core formats have these fields too.
    "rockblock": Network(
        title="RockBLOCK",
        payload="data",
        decode=bytes.fromhex,
        devices=("imei",),
        time="transmit_time",
        read_time=_from_short_date,
    ),
    "cloudloop": Network(
        title="Cloudloop",
        payload="message",
        decode=_from_base64,
        devices=("sbd.imei", "identity.hardware.imei"),
        time="receivedAt",
        read_time=_from_date_parts,
    ),
}


def read_event(body: bytes) -> Event:
    """Parse a JSON object or a form, whatever Content-Type it came with."""
    with suppress(ValueError, RecursionError):
        text = body.decode("utf-8-sig").strip()
        if text.startswith("{"):
            return dict(json.loads(text))
        return dict(parse_qsl(text.rstrip("&"), keep_blank_values=True, strict_parsing=True))
    raise OptionError("the body is neither a JSON object nor a form; have the network send JSON")


def network_of(event: Event, expected: Network | None = None) -> Network | None:
    """Return the network whose shape an event has, or None if it has none that Bob reads.

    A device's id decides it. An event without one can only be the `expected` network's.
    """
    candidates = [expected, *NETWORKS.values()] if expected else list(NETWORKS.values())
    for network in candidates:
        if network.ids(event):
            return network
    if expected and (expected.has_signs(event) or expected.frame(event)):
        return expected
    return None


def _at(event: Any, path: str | None) -> Any:
    if path is None:
        return None
    for name in path.split("."):
        event = event.get(name) if isinstance(event, dict) else None
    return event
