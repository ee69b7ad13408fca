"""The six sums over the common rows, from a small body.

Bob leaves out the holes that Alice listed, so he knows N, Y and F. Her probe is a picture of her
column, which gives P, and also X and E: how much of her column lies in the rows that he lacks.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from protocol.arrays import Floats, dot, unit
from protocol.mixing.folded import Folded
from protocol.sample.covered import CommonSums, X
from protocol.sample.small import errors
from protocol.sample.small.errors import Products
from protocol.sample.small.gaps import hold_readings
from protocol.sample.small.probes import ColumnProbe, SmallProbes

# The three vectors that a probe is measured on give these three sums.
_OF_P, _OF_X, _OF_E = range(3)
# A short path hardly shows where in the window the tail's energy is. Before Bob looks, he takes his
# gaps to hold their share of it, give or take this share of the whole.
_TAIL_IN_GAPS = 0.2
# He says so if his look counts for less than this.
_TRUSTED = 0.8
# A fold does not show it at all. There the deviation is this share of what his gaps should hold.
_UNEVENNESS = 0.3
# The correction for her repeats rests on a model of their runs, and has this relative deviation.
_MODEL_ERROR = 0.2

_REPEATS_ASSUMED = (
    "the message counts cells that Alice lacks but has no room to say which. The interval is "
    "widened, assuming that they fall at random; to assume nothing, send more bytes"
)
_SPREAD_ASSUMED = (
    "the message is too small to show Alice's quick changes in the rows that Bob lacks. The "
    "interval is widened, assuming that they are much as elsewhere; to assume nothing, send more "
    "bytes"
)


@dataclass(frozen=True)
class _SmallPairSums:
    """The sums of one pair, over all of her kept rows. `real_share` of those are not repeats.

    `covariance` is of the code's errors in P, X and E. Her repeats add `extra` to P's variance.
    """

    sums: Floats
    product: float
    products: Products
    covariance: Floats
    extra: float
    real_share: float
    assumptions: tuple[str, ...]


class _Excess(NamedTuple):
    """E, with the vector on which the probe's error is E's to first order, and two variances.

    `of_noise` is from the square of the picture's noise, and `of_assuming` from what is assumed.
    """

    value: float
    slope: Floats
    of_noise: float
    of_assuming: float
    assumes: bool


def small_sums(probes: SmallProbes, bob: Folded) -> CommonSums:
    """Return the sums of every pair. `bob` has a coordinate for each row of the window."""
    his = [(bob.presence(column), bob.standard(column)) for column in range(len(bob.counts))]
    pairs = [[_pair(probe, *column) for column in his] for probe in probes.columns]

    def table(name: str) -> Floats:
        return np.array([[getattr(pair, name) for pair in row] for row in pairs])

    real, extra = table("real_share"), table("extra")
    of_three = table("covariance") * real[..., None, None] ** 2
    covariance, coupling = np.zeros((*real.shape, 5, 5)), np.zeros((*real.shape, 5))
    covariance[..., X:, X:] = of_three[..., _OF_X:, _OF_X:]
    deviation = np.sqrt(np.maximum(of_three[..., _OF_P, _OF_P] + real**2 * extra, 1e-300))
    coupling[..., X:] = of_three[..., _OF_P, _OF_X:] / deviation[..., None]

    products = Products.table([[pair.products for pair in row] for row in pairs])
    of_code = errors.variance_at([probe.noise for probe in probes.columns], products.only(_OF_P))
    rows = np.array([[probe.layout.row_count] for probe in probes.columns])

    def variance(product: Floats) -> Floats:
        return np.asarray(real**2 * (rows * of_code(product / real / np.sqrt(rows)) + extra))

    repeats = [[probe.repeats.count] for probe in probes.columns]
    varying = np.flatnonzero(~bob.fold.constant)
    assumed = (text for row in pairs for column in varying for text in row[column].assumptions)
    return CommonSums(
        table("sums") * real[..., None],
        covariance,
        table("product") * real,
        variance,
        np.minimum(rows - repeats, bob.counts),
        coupling,
        # Her mean and spread may be of her readings alone, and her picture has the repeats too.
        mean_variance=np.array([[probe.repeats.chance] for probe in probes.columns]),
        assumptions=tuple(dict.fromkeys(assumed)),
    )


def _pair(probe: ColumnProbe, presence: Floats, standard: Floats) -> _SmallPairSums:
    """`presence` and `standard` are one column of Bob's, on all the rows of the window."""
    if probe.usable and probe.repeats.count and probe.gaps.are_those_of(presence > 0):
        return _pair_with_same_gaps(probe, presence, standard)
    layout, repeats = probe.layout, probe.repeats
    present, his, rows = presence[layout.kept], standard[layout.kept], layout.row_count
    common = float(present.sum())
    root = math.sqrt(rows)
    corrected = repeats.undo_transposed(his)
    # His presence less its mean picks out how his gaps differ from the rest.
    gaps = present - common / rows
    excess = _excess(probe, gaps)
    products = probe.products(np.stack([corrected, gaps, excess.slope / root]))
    product, total, _ = root * products.measured
    covariance = rows * errors.covariance(probe.noise, products, products.measured)

    # The noise in the slope has already counted the variance of the noise's own square twice.
    least = _explained_part(covariance, _OF_E) + excess.of_noise
    covariance[_OF_E, _OF_E] = max(covariance[_OF_E, _OF_E] - excess.of_noise, least)
    covariance[_OF_E, _OF_E] += excess.of_assuming if probe.usable else rows**2

    extra = 0.0
    if repeats.count:
        correction = root * float(dot(probe.picture, corrected - his))
        extra = _of_repeats(probe, present, his, product, correction)
    return _SmallPairSums(
        np.array([common, his.sum(), dot(his, his) - common, total, excess.value]),
        product,
        products,
        covariance,
        extra,
        1 - repeats.share,
        tuple(_assumptions(probe, excess)),
    )


def _pair_with_same_gaps(probe: ColumnProbe, presence: Floats, standard: Floats) -> _SmallPairSums:
    """Bob lacks the very rows that Alice does, so he repeats his own readings as she did hers.

    The two columns then give r with some rows counted several times, and he knows which.
    """
    kept, rows = probe.layout.kept, probe.layout.row_count
    sources = hold_readings(np.where(presence > 0, np.arange(len(kept)), np.nan)).astype(int)[kept]
    his = unit(standard[sources] - standard[sources].mean()) * math.sqrt(rows)
    products = probe.products(np.stack([his, np.zeros(rows), np.zeros(rows)]))
    product = math.sqrt(rows) * products.measured[_OF_P]
    covariance = rows * errors.covariance(probe.noise, products, products.measured)

    r = min(abs(product / rows), 1.0)
    uneven = np.bincount(sources, minlength=len(kept)) - presence * rows / presence.sum()
    extra = (1 - r * r) ** 2 * float(dot(uneven**2, (1 + standard**2) / 2))
    sums = np.array([rows, 0.0, 0.0, 0.0, 0.0])
    real_share = 1 - probe.repeats.share
    return _SmallPairSums(
        sums, product, products, covariance, extra, real_share, (_REPEATS_ASSUMED,)
    )


def _assumptions(probe: ColumnProbe, excess: _Excess) -> Iterator[str]:
    if probe.usable and probe.repeats.count:
        yield _REPEATS_ASSUMED
    if probe.usable and excess.assumes:
        yield _SPREAD_ASSUMED


def _excess(probe: ColumnProbe, gaps: Floats) -> _Excess:
    """Measure Σ gaps · x², from the squares of the picture's cells."""
    if not gaps.any():
        return _Excess(0.0, gaps, 0.0, 0.0, assumes=False)
    layout, rows = probe.layout, probe.layout.row_count
    weights = rows * layout.cell_means(gaps)
    whole, tail = layout.cell_means(probe.picture), layout.cell_means(probe.tail_picture)

    # The tail's own squares are mostly noise, so they count only as far as they beat a guess.
    guessed = (_TAIL_IN_GAPS * rows * probe.noise.tail_energy) ** 2
    measured = 2 * probe.noise.tail**2 * float(dot(weights, weights))
    trust = guessed / (guessed + measured) if measured else 1.0
    squares = (whole**2 - (1 - trust) * tail**2) * layout.sizes
    noise = probe.cell_noise(trust)
    squared_noise = noise**2
    if probe.cosines:
        # Cosines spread their noise evenly over the cells.
        noise, squared_noise = (np.full(len(noise), v.mean()) for v in (noise, squared_noise))

    of_assuming = (1 - trust) ** 2 * guessed
    if layout.folded:
        of_assuming += (_UNEVENNESS * probe.noise.tail_energy * float(dot(gaps, gaps))) ** 2
    return _Excess(
        float(dot(weights, squares - noise)),
        (2 * weights * (whole - (1 - trust) * tail)).repeat(layout.sizes),
        2 * float(dot(weights**2, squared_noise)),
        of_assuming,
        assumes=layout.folded or trust < _TRUSTED,
    )


def _explained_part(covariance: Floats, index: int) -> float:
    """Return the part of one variable's variance that moves with the variables before it."""
    crossed = covariance[index, :index]
    if not crossed.any():
        return 0.0
    inverse = np.linalg.pinv(covariance[:index, :index], rtol=1e-12, hermitian=True)
    return float(crossed @ inverse @ crossed)


def _of_repeats(
    probe: ColumnProbe, present: Floats, his: Floats, product: float, correction: float
) -> float:
    """Return the variance that not knowing the places of her repeats adds to P."""
    repeats = probe.repeats
    common = max(float(present.sum()), 1.0)
    centred = his[present > 0] - his.sum() / common
    scale = math.sqrt(common * float(dot(centred, centred)))
    r = min(max(product / scale, -1.0), 1.0) if scale else 0.0
    of_places = repeats.variance_of_r(r, centred) * scale**2 * len(his) / common
    # The repeats that lie in his own gaps need no correction, and any number of them may.
    shared = min((len(his) - common) / repeats.count, 1.0)
    return of_places + (_MODEL_ERROR**2 + shared**2 / 3) * correction**2
