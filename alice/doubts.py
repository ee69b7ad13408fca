"""Alice's doubts about her source go into her message, where Bob can read them and they fit."""

from collections.abc import Callable, Iterable

from protocol.errors import BudgetError
from protocol.options import EncodeOptions
from protocol.wire.doubts import doubt_bits


def doubts_to_send(warnings: Iterable[str], options: EncodeOptions) -> int:
    return 0 if options.compat == 1 else doubt_bits(warnings)


def with_doubts(
    encode: Callable[[int], bytes], warnings: list[str], options: EncodeOptions
) -> bytes:
    """The message that `encode` writes for these bits of doubt, or for none with a warning."""
    if bits := doubts_to_send(warnings, options):
        try:
            return encode(bits)
        except BudgetError:
            warnings.append(
                "the budget has no room for the doubts above, so Bob is not told of them"
            )
    return encode(0)
