"""The envelope of a lean frame: its mark, its body's code, its window's number and its check.

A lean frame leaves out all that its profile says. Its check covers the profile and the whole number
of the window, neither of which is sent, so it fails if the two sides disagree about either.
docs/wire-format-lean.md specifies it.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

from protocol.errors import LeanFrameError, LimitError, MessageError
from protocol.limits import MAX_MESSAGE_BYTES
from protocol.profile import Profile
from protocol.wire.bits import BitReader, BitWriter
from protocol.wire.codes import GAMMA
from protocol.wire.constants import LEAN_NUMBER_BITS, LEAN_OTHER_KIND, LEAN_SHORT_FRAME_BYTES
from protocol.wire.header import KINDS, Header, kind_numbered
from protocol.wire.lean_hash import WORD_BITS, absorb_all, halves

# A frame names its window only among this many.
WINDOWS_IN_REACH = 1 << LEAN_NUMBER_BITS
_SECOND = 1_000_000

# Each body's code is so many ones and then a zero, and these are the header's fields for it.
# After LEAN_OTHER_KIND ones, with no zero, the number of any other kind follows.
BODY_CODES: dict[int, dict[str, Any]] = {
    0: {"scheme": "trellis", "small": True},
    1: {"scheme": "trellis", "banded": True},
    2: {"scheme": "trellis"},
    3: {"scheme": "exact"},
}


@dataclass(frozen=True)
class LeanContext:
    """What Bob needs, beside its bytes, to read a lean frame.

    `latest` is the number of the last window that the frame could be about. Without it a frame can
    be parsed, but neither placed nor checked.
    """

    profile: Profile
    latest: int | None = None


class Opened(NamedTuple):
    """A frame's header fields for its body, its window's number, and a reader of what follows."""

    body_fields: dict[str, Any]
    number: int
    bits: BitReader


def is_lean(data: bytes) -> bool:
    """Say whether the bytes begin with a lean frame's mark, which no other message begins with."""
    return bool(data) and data[0] >> 7 == 1


def check_bits(size: int) -> int:
    """Return the length of the check in a frame of `size` bytes."""
    return 8 if size <= LEAN_SHORT_FRAME_BYTES else 16


def write_envelope(out: BitWriter, header: Header, number: int, *, has_body: bool) -> set[str]:
    """Write the mark, the body's code and the number. Return the header fields that they imply."""
    out.write(1, 1)
    code = _body_code(header) if has_body else 0
    if code is None:
        out.write((1 << LEAN_OTHER_KIND) - 1, LEAN_OTHER_KIND)
        GAMMA.write(out, KINDS.index((header.scheme, "sample")) + 1)
    else:
        out.write((1 << code) - 1, code)
        out.write(0, 1)
    out.write(number % WINDOWS_IN_REACH, LEAN_NUMBER_BITS)
    return set() if code is None else set(BODY_CODES.get(code, ()))


def seal_lean(content: BitWriter, profile: Profile, number: int, budget: int) -> bytes:
    """Pad the content to whole bytes, and append the check."""
    data = content.to_bytes()
    # 63 bytes of content make a frame of 64 or 65. The body was laid out for the budget's size.
    width = check_bits(min(budget, len(data) + 2))
    return data + _check(data, profile, number, width)


def unseal_lean(frame: bytes, context: LeanContext) -> Opened:
    """Place a frame in its window, and verify its check if the context allows that."""
    if len(frame) > MAX_MESSAGE_BYTES:
        raise LimitError(f"this is too long for a message: the limit is {MAX_MESSAGE_BYTES} bytes")
    width = check_bits(len(frame))
    data, check = frame[: -width // 8], frame[-width // 8 :]
    bits = BitReader(data)
    bits.read(1)
    body_fields = _read_body_code(bits)
    number = bits.read(LEAN_NUMBER_BITS)
    if context.latest is not None:
        number = context.latest - (context.latest - number) % WINDOWS_IN_REACH
        if check != _check(data, context.profile, number, width):
            raise MessageError("it fails its check")
    return Opened(body_fields, number, bits)


def refusal(error: MessageError, profile: Profile) -> LeanFrameError:
    """Name the likely causes. A frame that is misread may fail anywhere, and not only its check."""
    return LeanFrameError(
        f"the lean frame cannot be read ({error}). Either Alice's profile is not {profile}; or its "
        f"window is not one of the last {WINDOWS_IN_REACH}, because a clock is wrong or the frame "
        "was delayed; or the bytes are damaged, or are another application's payload"
    )


def _body_code(header: Header) -> int | None:
    """Return the code that says the most about this header, or None if no code fits it."""
    fitting = [
        code
        for code, fields in BODY_CODES.items()
        if all(getattr(header, name) == value for name, value in fields.items())
    ]
    return max(fitting, key=lambda code: len(BODY_CODES[code]), default=None)


def _read_body_code(bits: BitReader) -> dict[str, Any]:
    for code in range(LEAN_OTHER_KIND):
        if not bits.read(1):
            return BODY_CODES.get(code, {"scheme": "trellis"})
    scheme, target = kind_numbered(GAMMA.read(bits))
    if target != "sample":
        raise MessageError("its body is not about a sample")
    return {"scheme": scheme}


def _check(data: bytes, profile: Profile, number: int, width: int) -> bytes:
    """Return the top bits of a hash of the profile, the window's whole number and the content.

    A CRC is linear, so one wrong profile in 256 would pass it with every frame.
    """
    state = absorb_all(0, [*profile_words(profile), *halves(number), *data])
    return (state >> WORD_BITS - width).to_bytes(width // 8, "big")


def profile_words(profile: Profile) -> list[int]:
    """Return the five numbers that stand for a profile in the check, however it was spelled."""
    window, step = divmod(profile.window, _SECOND), divmod(profile.step, _SECOND)
    return [*window, *step, 2 * profile.columns + profile.fit]
