"""The envelope: version and salt first, zero padding and a CRC-16 last."""

from binascii import crc_hqx

from protocol.errors import LimitError, MessageError, NewerFormatError
from protocol.limits import MAX_MESSAGE_BYTES
from protocol.wire.bits import BitReader, BitWriter, Ledger
from protocol.wire.constants import CRC_START, SALT_BITS, VERSION, VERSION_BITS

_CHECK_BYTES = 2
_CHECK_BITS = 8 * _CHECK_BYTES
_SHORTEST_MESSAGE = 4
OVERHEAD_BITS = VERSION_BITS + SALT_BITS + _CHECK_BITS
# What the register holds after any whole message.
_RESIDUE = 0x1D0F


def with_check(body: bytes) -> bytes:
    """Append the CRC-16/GENIBUS. Without its final inversion, padding with zeros would pass."""
    return body + (crc_hqx(body, CRC_START) ^ 0xFFFF).to_bytes(_CHECK_BYTES, "big")


def seal(content: BitWriter) -> bytes:
    """Wrap a header and body.

    A message does not spend bits on its own length. The salt is chosen so that no shorter prefix
    passes the check, which makes every truncation visible for two bits.
    """
    passing_prefixes: dict[bytes, int] = {}
    for salt in range(1 << SALT_BITS):
        out = BitWriter()
        out.write(VERSION, VERSION_BITS)
        out.write(salt, SALT_BITS)
        out.extend(content)
        message = with_check(out.to_bytes())
        passing_prefixes[message] = _prefixes_that_pass(message)
        if not passing_prefixes[message]:
            return message
    # A very long message may have such a prefix with every salt.
    return min(passing_prefixes, key=passing_prefixes.__getitem__)


def _prefixes_that_pass(message: bytes) -> int:
    """Count the shorter starts of a message that would pass the check themselves."""
    crc, passing = CRC_START, 0
    for at in range(len(message) - 1):
        crc = crc_hqx(message[at : at + 1], crc)
        passing += crc == _RESIDUE
    return passing


def unseal(message: bytes) -> BitReader:
    """Check the envelope, and return a reader that stands at the header."""
    if len(message) > MAX_MESSAGE_BYTES:
        raise LimitError(f"this is too long for a message: the limit is {MAX_MESSAGE_BYTES} bytes")
    if len(message) < _SHORTEST_MESSAGE:
        raise MessageError(f"the message is truncated: it has only {len(message)} bytes")
    body = message[:-_CHECK_BYTES]
    bits = BitReader(body)
    version = bits.read(VERSION_BITS)
    if version != VERSION:
        raise NewerFormatError(
            f"unknown format version {version} (this corrwire reads version {VERSION}): "
            "the bytes are corrupted, are not a message, or need a newer corrwire"
        )
    if with_check(body) != message:
        raise MessageError("the message fails its check: it is corrupted, truncated or padded")
    bits.read(SALT_BITS)
    return bits


def finish(bits: BitReader, check_bits: int = _CHECK_BITS) -> Ledger:
    """Consume the padding after a body, and return the whole message's ledger."""
    with bits.part("padding"):
        if bits.remaining >= 8 or bits.read(bits.remaining):
            raise MessageError("the message has stray bits after its last field")
    return bits.ledger | {"total": bits.position + check_bits, "check": check_bits}
