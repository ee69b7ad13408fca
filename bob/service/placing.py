"""Turns a payload into an arrival. A lean frame is placed in its window by when it came."""

import time
from dataclasses import dataclass, field

from bob.service.records import Arrival
from protocol.message import decode
from protocol.profile import Profile
from protocol.wire.frame import unseal
from protocol.wire.lean import LeanContext, is_lean

# No network or broker holds a frame for longer, so a time that is older than this is not believed.
_LONGEST_DELAY_SECONDS = 30 * 86400
# A network's clock may be slow by this many windows. A delayed frame loses as many of its reach.
_SLACK_WINDOWS = 4


@dataclass(frozen=True)
class Payload:
    """Bytes from a sender, and when they came to Bob and to her network, in seconds since 1970."""

    sender: str
    data: bytes
    labels: list[str] | None = None
    network_time: float | None = None
    arrived: float = field(default_factory=time.time)

    def latest_window(self, profile: Profile) -> int:
        """Return the number of the last window that a lean frame could be about.

        The network's time lets a frame be placed though it waited there while Bob was down.
        """
        latest = profile.number_at(int(self.arrived * 1e6))
        if self.network_time is None or self.arrived - self.network_time > _LONGEST_DELAY_SECONDS:
            return latest
        return min(latest, profile.number_at(int(self.network_time * 1e6)) + _SLACK_WINDOWS)


def place(payload: Payload, profile: Profile | None) -> Arrival:
    """Return the payload as a message, or raise MessageError if it fails its check."""
    if not is_lean(payload.data):
        unseal(payload.data)
        return Arrival(payload.sender, payload.data, payload.labels)
    context = None if profile is None else LeanContext(profile, payload.latest_window(profile))
    header = decode(payload.data, context).header
    assert header.profile is not None and header.window is not None
    placed = LeanContext(header.profile, header.window.index)
    return Arrival(payload.sender, payload.data, payload.labels, placed)
