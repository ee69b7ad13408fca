"""Alice's column against Bob's, in their own units: the line, the RMSE and the mean difference.

Each is a ratio of functions of the sums over the common rows, and of both sides' means and
spreads. Its interval is Fieller's, with the error in the sums and the rounding of Alice's scales.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from protocol.arrays import Floats
from protocol.inference.evidence import Evidence
from protocol.sample.covered import CommonSums

ANSWERS = ("slope", "intercept", "rmse", "mean_difference")
FIT_FIELDS = tuple(name + end for name in ANSWERS for end in ("", "_low", "_high"))
# The inputs are the five sums, then the product, and the errors in Alice's mean and log spread.
_SUMS = slice(5)
_PRODUCT = 5
_ROUNDED = slice(6, 8)
# A step along the imaginary axis gives a derivative with no cancellation.
_STEP = 1e-30


@dataclass(frozen=True)
class Units:
    """Means and spreads over each side's own cells: hers as a column, and his as a row.

    Her spreads were rounded to `step` octaves, and her means to `mean_step` spreads.
    """

    her_mean: Floats
    her_spread: Floats
    his_mean: Floats
    his_spread: Floats
    step: float
    mean_step: Floats


@np.errstate(all="ignore")
def fit(sums: CommonSums, evidence: Evidence, units: Units, confidence: float) -> dict[str, Floats]:
    """Return each answer and the ends of its interval, by field name. `evidence` is for r."""
    rows, y, f, x, e = np.moveaxis(sums.sums, -1, 0)
    scale = np.sqrt(np.maximum(rows + e - x * x / rows, 0) * (rows + f - y * y / rows))
    product, *ends = (
        r * scale + x * y / rows for r in (evidence.correlation, *evidence.interval(confidence))
    )
    down, up = (_deviation_towards(sums, product, end, confidence) for end in ends)
    inputs = np.stack([rows, y, f, x, e, product, *np.zeros((2, *rows.shape))])
    unit = np.maximum(units.her_spread, units.his_spread)
    # Each input in turn takes a tiny step, which gives every answer's gradient at once.
    stepped = inputs[:, None] + 1j * _STEP * np.eye(len(inputs))[..., None, None]
    fields = []
    for name, (top, bottom) in zip(ANSWERS, _ratios(stepped, units, unit), strict=True):
        best = top[0].real / bottom[0].real
        # At the best value + t, the statistic top - value * bottom has the gradient a - t b.
        a, b = (
            np.moveaxis(g.imag / _STEP / bottom[0].real, 0, -1)
            for g in (top - best * bottom, bottom)
        )
        allowance = (np.abs(a[..., : _PRODUCT + 1]) * sums.bounds).sum(axis=-1) + 1e-15 * np.abs(
            best
        )
        # These are the answer and the two ends of its interval, in the order of FIT_FIELDS.
        found = [best]
        for side in (-1, 1):
            deviation = np.where(side * a[..., _PRODUCT] > 0, up, down)
            reach = _reach(a, side * b, sums, deviation, units, confidence)
            found.append(best + side * (reach + allowance))
        for value in found:
            value = np.sqrt(np.maximum(value, 0)) if name == "rmse" else value
            value = value * (units.her_spread / units.his_spread if name == "slope" else unit)
            known = np.isfinite(value) & (np.asarray(evidence.allowance) < 2)
            fields.append(np.where(known, value, np.nan))
    return dict(zip(FIT_FIELDS, fields, strict=True))


def _deviation_towards(sums: CommonSums, product: Floats, end: Floats, confidence: float) -> Floats:
    """Return the product's deviation for the side of an interval on which r's ends at `end`.

    The error shrinks as |r| grows, so it is taken at that end. But near ±1 the interval of r is
    lopsided, and reaches further outwards than an answer's does. There it is taken at the point
    on the way that is the usual number of its own deviations from the estimate.
    """
    here, there = (np.sqrt(sums.product_variance(np.nan_to_num(at))) for at in (product, end))
    fall_per_unit = np.maximum(here - there, 0) / np.abs(end - product)
    on_the_way = here / (1 - ndtri((1 - confidence) / 2) * fall_per_unit)
    return np.asarray(np.fmax(there, on_the_way))


def _ratios(inputs: Floats, units: Units, unit: Floats) -> list[tuple[Floats, Floats]]:
    """Return each answer's numerator and denominator.

    The slope is in spreads, and the RMSE is squared.
    """
    rows, y, f, x, e, product, shift, stretch = inputs
    # Both roundings are counted in units of `step`, and a mean's may be finer.
    shift = shift * units.mean_step / units.step
    hers, his = units.her_spread / unit * np.exp2(stretch), units.his_spread / unit
    apart = (units.her_mean - units.his_mean) / unit + hers * shift
    her_mean = units.her_mean / unit + hers * (shift + x / rows)
    his_mean = units.his_mean / units.his_spread + y / rows
    cross, squares = product - x * y / rows, rows + f - y * y / rows
    difference = hers * x - his * y
    squared = hers**2 * (rows + e) + his**2 * (rows + f) - 2 * hers * his * product
    return [
        (cross * np.exp2(stretch), squares),
        (her_mean * squares - hers * cross * his_mean, squares),
        (squared + apart * (2 * difference + apart * rows), rows),
        (difference + apart * rows, rows),
    ]


def _reach(
    a: Floats, b: Floats, sums: CommonSums, deviation: Floats, units: Units, confidence: float
) -> Floats:
    """Return the t > 0 that is z standard errors of a statistic whose gradient is a - t b.

    `deviation` is P's.
    """
    rounding = np.square(a[..., _ROUNDED]) * units.step**2 / 12

    def form(left: Floats, right: Floats) -> Floats:
        """Return the covariance of two statistics that have these gradients."""
        own = [np.vecdot(sums.coupling, g[..., _SUMS]) for g in (left, right)]
        whole = [g[..., _PRODUCT] * deviation + c for g, c in zip((left, right), own, strict=True)]
        of_sums = np.einsum(
            "...a,...ab,...b->...", left[..., _SUMS], sums.covariance, right[..., _SUMS]
        )
        return np.asarray(of_sums - own[0] * own[1] + whole[0] * whole[1])

    # A spread strays half as far as a mean does, in variance, and it is measured in octaves.
    of_mean, of_spread = np.moveaxis(np.square(a[..., _ROUNDED]), -1, 0)
    of_mean = of_mean * (units.step / units.mean_step) ** 2
    strays = (of_mean + of_spread / (2 * math.log(2) ** 2)) * sums.mean_variance
    constant = np.maximum(form(a, a), 0) + rounding.sum(axis=-1) + strays
    # Where one rounding is most of the error, the error is more uniform than Gaussian.
    uniform = (rounding.max(axis=-1) / constant) ** 3
    z = (1 - uniform) * -ndtri((1 - confidence) / 2) + uniform * math.sqrt(3) * confidence
    linear = form(a, b)
    room = 1 / z**2 - form(b, b)
    return np.where(room > 0, (np.sqrt(linear**2 + room * constant) - linear) / room, np.inf)
