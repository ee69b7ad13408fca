"""Lossy compressors: Alice sends a picture of her column, and Bob correlates it with his.

Each compressor offers attempts that fit a size, and Alice sends the one most like her column.
A correlation needs no scale or offset, so none is sent.
"""

import zlib
from bisect import bisect_left
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import product

import numpy as np
from scipy.fft import dct, idct

from benchmarks.peers.codes import HALF_BYTES, pack_halves, unpack_halves

# One byte tells Bob which of a compressor's settings Alice chose.
SETTING_BYTES = 1
# Quantisers' steps for a column of length 1, from the coarsest, each 0.5% below the last.
_STEPS = 2.0 ** np.arange(2, -22, -1 / 128)
_DEAD_ZONES = (0.5, 0.6, 0.7, 0.85)
_GOLOMB_ORDERS = np.arange(8)[:, None]
_DEFLATE_STRATEGIES = (zlib.Z_DEFAULT_STRATEGY, zlib.Z_RLE, zlib.Z_HUFFMAN_ONLY)


class Column:
    """A centred column of length 1. Each view gives its coordinates on `count` orthonormal axes."""

    def __init__(self, values: np.ndarray) -> None:
        centred = values - values.mean()
        self._values, self.rows = centred / np.linalg.norm(centred), len(values)

    @cached_property
    def _spectrum(self) -> np.ndarray:
        return dct(self._values, norm="ortho")

    def cosines(self, count: int) -> np.ndarray:
        return self._spectrum[:count]

    def low_passed(self, count: int) -> np.ndarray:
        return idct(self._spectrum[:count], norm="ortho")

    def blocks(self, count: int) -> np.ndarray:
        starts = np.arange(count) * self.rows // count
        return np.add.reduceat(self._values, starts) / _root_lengths(self.rows, count)


View = Callable[[Column, int], np.ndarray]


@dataclass(frozen=True)
class Attempt:
    """What Bob decodes from `size` bytes, as coordinates in a view."""

    size: int
    view: View
    picture: np.ndarray

    def cosine(self, column: Column) -> float:
        length = np.linalg.norm(self.picture)
        return float(self.picture @ self._seen(column) / length) if length else 0.0

    def share(self, column: Column) -> float:
        """The length of a column on the axes that the picture speaks of."""
        seen = self._seen(column)
        return float(
            np.linalg.norm(seen[self.picture != 0] if self.view is Column.cosines else seen)
        )

    def _seen(self, column: Column) -> np.ndarray:
        return self.view(column, len(self.picture))


Compressor = Callable[[Column, int], Iterator[Attempt]]


def block_means(x: Column, size: int) -> Iterator[Attempt]:
    """As many blocks as fit at 1 to 8 bits each, in equal cells between two quantiles."""
    for bits, tail in product(range(1, 9), (0, 0.001, 0.01, 0.03, 0.1, 0.2)):
        count = min(8 * size // bits, x.rows)
        means = _series(x, Column.blocks, count)
        low, high = np.quantile(means, [tail, 1 - tail])
        if high > low:
            levels = np.rint(np.clip((means - low) / (high - low), 0, 1) * (2**bits - 1))
            yield _attempt((count * bits + 7) // 8, x, Column.blocks, levels)


def largest_cosines(x: Column, size: int) -> Iterator[Attempt]:
    """For each coefficient that rounding leaves: the gap since the last, a sign and a level."""
    spectrum = x.cosines(x.rows)
    # Each costs at least three bits, so no others can be sent.
    places = np.sort(np.argsort(-np.abs(spectrum))[: 3 * size])

    def cost(dead_zone: float, step: float) -> int:
        levels = _levels(spectrum[places], step, dead_zone)
        gaps = np.diff(places[levels != 0], prepend=0)
        bits = golomb_bits(gaps - 1) + len(gaps) + golomb_bits(np.abs(levels[levels != 0]) - 1)
        return (bits + 7) // 8

    for dead_zone in _DEAD_ZONES:
        step, used = _finest(partial(cost, dead_zone), size)
        picture = np.zeros(x.rows)
        picture[places] = _restored(_levels(spectrum[places], step, dead_zone), dead_zone)
        yield Attempt(used, Column.cosines, picture)


def deflated_cosines(x: Column, size: int) -> Iterator[Attempt]:
    """The lowest coefficients, rounded with one step, as a raw deflate stream."""

    def cost(count: int, dead_zone: float, step: float) -> int:
        levels = _levels(x.cosines(count), step, dead_zone)
        return len(deflated(levels)) if np.count_nonzero(levels) < 8 * size else size + 1

    for count, dead_zone in product(_counts(x.rows, size), _DEAD_ZONES[::2]):
        step, used = _finest(partial(cost, count, dead_zone), size)
        levels = _levels(x.cosines(count), step, dead_zone)
        yield Attempt(used, Column.cosines, _restored(levels, dead_zone))


def sz3(x: Column, size: int) -> Iterator[Attempt]:
    """SZ3's container is not charged. The stream for a column of zeros gives its length."""
    from pysz import sz, szAlgorithm, szConfig, szErrorBoundMode

    def stream(series: np.ndarray, algorithm: int, step: float) -> np.ndarray:
        config = szConfig()
        config.errorBoundMode, config.absErrorBound = szErrorBoundMode.ABS, step / 2
        config.cmprAlgo = algorithm
        return sz.compress(series, config)[0]

    def cost(series: np.ndarray, algorithm: int, container: int, step: float) -> int:
        return max(len(stream(series, algorithm, step)) - container, 0)

    algorithms = szAlgorithm.INTERP_LORENZO, szAlgorithm.LORENZO_REG, szAlgorithm.NOPRED
    for view, count in product((Column.blocks, Column.low_passed), _counts(x.rows, size)):
        series = _series(x, view, count).astype(np.float32)
        for algorithm in algorithms:
            container = len(stream(0 * series, algorithm, 1.0))
            step, used = _finest(partial(cost, series, algorithm, container), size)
            decoded = sz.decompress(stream(series, algorithm, step), np.float32, (count,))[0]
            yield _attempt(used, x, view, decoded)


def zfp(x: Column, size: int) -> Iterator[Attempt]:
    """Without its header or padding. Laid out in 2 or 3 dimensions, more rows share an exponent."""
    import zfpy

    def stream(series: np.ndarray, step: float, header: bool) -> bytes:
        # ZFP's tolerances are powers of two, so the series is scaled instead.
        scaled = (series / step).astype(np.float32)
        return zfpy.compress_numpy(scaled, tolerance=1, write_header=header)

    def cost(series: np.ndarray, step: float) -> int:
        return len(stream(series, step, header=False).rstrip(b"\0"))

    views = Column.blocks, Column.low_passed
    for view, most, more in product(views, _counts(x.rows, size), range(3)):
        if count := most - most % 4 ** (more + 1):
            series = _series(x, view, count).reshape(-1, *[4] * more)
            step, used = _finest(partial(cost, series), size)
            decoded = zfpy.decompress_numpy(stream(series, step, header=True))
            yield _attempt(used, x, view, decoded.ravel())


COMPRESSORS: dict[str, Compressor] = {
    "Block means": block_means,
    "Largest cosines": largest_cosines,
    "DCT + deflate": deflated_cosines,
    "SZ3": sz3,
    "ZFP": zfp,
}


def best_attempt(compressor: Compressor, x: Column, size: int) -> Attempt:
    """Alice's choice, which needs nothing of Bob's."""
    room = size - SETTING_BYTES
    fitting = (attempt for attempt in compressor(x, room) if attempt.size <= room)
    nothing = Attempt(0, Column.cosines, np.zeros(1))
    return max(fitting, key=lambda attempt: attempt.cosine(x), default=nothing)


def estimates(compressor: Compressor, x: Column, y: Column, size: int) -> dict[str, float]:
    """Bob's four formulas. They differ in how they make up for what the picture leaves out.

    Two need the picture's cosine with Alice's column, and so have two bytes less for the picture.
    """
    whole, shorter = (best_attempt(compressor, x, n) for n in (size, size - HALF_BYTES))
    fidelity = 1 - unpack_halves(pack_halves(1 - shorter.cosine(x)))[0]
    formulas = {
        "plain": whole.cosine(y),
        "same axes": whole.cosine(y) / (whole.share(y) or 1),
        "shrunk": shorter.cosine(y) * fidelity,
        "stretched": shorter.cosine(y) / (fidelity or 1),
    }
    return {name: float(np.clip(r, -1, 1)) for name, r in formulas.items()}


def golomb_bits(numbers: np.ndarray) -> int:
    """Their length in the best exponential Golomb code. Order 0 is Elias's gamma code."""
    digits = np.frexp((numbers >> _GOLOMB_ORDERS) + 1)[1]
    return int((2 * digits - 1 + _GOLOMB_ORDERS).sum(axis=1).min())


def deflated(levels: np.ndarray) -> bytes:
    """Up to the last level that is not 0, as variable-length integers of 7 bits a byte."""
    levels = levels[: np.flatnonzero(levels).max(initial=-1) + 1]
    folded = 2 * np.abs(levels) - (levels < 0)
    digits = folded[:, None] >> np.arange(0, max(int(folded.max(initial=0)).bit_length(), 1), 7)
    sent = (digits > 0) | (np.arange(digits.shape[1]) == 0)
    plain = (digits & 127 | (digits > 127) << 7)[sent].astype(np.uint8).tobytes()
    streams = (zlib.compressobj(9, wbits=-15, strategy=s) for s in _DEFLATE_STRATEGIES)
    return min((stream.compress(plain) + stream.flush() for stream in streams), key=len)


def _finest(cost: Callable[[float], int], size: int) -> tuple[float, int]:
    """The finest step that fits, and its cost."""
    step = _STEPS[max(bisect_left(_STEPS, True, key=lambda step: cost(step) > size) - 1, 0)]
    return step, cost(step)


def _counts(rows: int, size: int) -> list[int]:
    """How many values to decimate to: from half a value a byte up to 64, and not at all."""
    return sorted({rows, *(min(int(size * 2 ** (k / 2)), rows) for k in range(-2, 13))})


def _levels(values: np.ndarray, step: float, dead_zone: float) -> np.ndarray:
    return np.copysign(np.floor(np.abs(values) / step + 1 - dead_zone), values).astype(np.int64)


def _restored(levels: np.ndarray, dead_zone: float) -> np.ndarray:
    return levels + np.sign(levels) * (dead_zone - 0.5)


def _root_lengths(rows: int, count: int) -> np.ndarray:
    return np.sqrt(np.diff(np.arange(count + 1) * rows // count))


def _constant(x: Column, view: View, count: int) -> np.ndarray:
    """A constant column in a view that is a shorter series."""
    return _root_lengths(x.rows, count) if view is Column.blocks else np.ones(count)


def _series(x: Column, view: View, count: int) -> np.ndarray:
    return view(x, count) / _constant(x, view, count)


def _attempt(size: int, x: Column, view: View, series: np.ndarray) -> Attempt:
    """Bob centres a decoded series."""
    constant = _constant(x, view, len(series))
    return Attempt(size, view, (series - np.average(series, weights=constant**2)) * constant)
