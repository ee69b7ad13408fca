"""Encodes a message for the outbox. A lean frame gets a full one, in case it waits too long."""

import time
from dataclasses import dataclass

from alice.encoding import Encoded, encode
from alice.profiles import profile_window
from party.progress import Progress, silent
from party.sources.base import Source
from party.workers import Workers
from protocol.errors import BudgetError, SourceError
from protocol.options import EncodeOptions
from protocol.profile import Profile
from protocol.wire.lean import WINDOWS_IN_REACH
from protocol.wire.rows import Window

OUT_OF_REACH = (
    f"Bob can place a lean frame only in one of the last {WINDOWS_IN_REACH} windows, and by this "
    "machine's clock its window is not among them"
)
NO_ROOM_IN_FULL = f"{OUT_OF_REACH}; a full message does not fit the budget, so it is not sent"
SENT_IN_FULL = f"{OUT_OF_REACH}, so a full message is sent"
# A frame must leave this long before Bob could no longer place it, or one window if that is less.
_TRANSIT_SECONDS = 3600.0


@dataclass(frozen=True)
class OutgoingMessage:
    """A message to be sent.

    A lean frame `expires` at a time, in seconds since 1970. Its `fallback` is then sent in its
    place: a full message about the same rows, if one fits the budget.
    """

    encoded: Encoded
    expires: float | None = None
    fallback: Encoded | None = None
    notes: tuple[str, ...] = ()


def prepare(
    source: Source,
    options: EncodeOptions,
    workers: Workers,
    window: Window | None = None,
    progress: Progress = silent,
) -> OutgoingMessage:
    """Encode the source, which holds just the rows of `window` if one is given."""

    def encoded(chosen: EncodeOptions) -> Encoded:
        return encode(
            source, chosen, window=window, windowed=True, workers=workers, progress=progress
        )

    if options.profile is None:
        return OutgoingMessage(encoded(options))
    profile = Profile.parse(options.profile)
    window, source = profile_window(source, profile, window)
    # The frame is encoded even if it is too late, so that a mistake in the options shows as one.
    frame = encoded(options)
    try:
        full = encoded(options.model_copy(update={"profile": None, "fit": profile.fit}))
    except BudgetError:
        full = None
    now = time.time()
    expires = _expiry(window)
    if full is not None and not window.start / 1e6 <= now < expires:
        return OutgoingMessage(full, notes=(SENT_IN_FULL,))
    if now >= expires:
        raise SourceError(NO_ROOM_IN_FULL)
    # A window that seems to lie in the future is sent, since this machine's clock may be slow.
    return OutgoingMessage(frame, expires, full)


def _expiry(window: Window) -> float:
    """Return the last time at which a lean frame about this window may be sent."""
    out_of_reach = (window.start + WINDOWS_IN_REACH * window.size) / 1e6
    return out_of_reach - min(_TRANSIT_SECONDS, window.size / 1e6)
