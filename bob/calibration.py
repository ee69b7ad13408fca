"""Bob's side of `--fit`: her scales and his own, with the sums over the rows that both have."""

from collections.abc import Sequence

import numpy as np

from protocol.arrays import Floats
from protocol.errors import MismatchError
from protocol.inference.evidence import Evidence
from protocol.inference.fit import Units, fit
from protocol.message import SampleMessage
from protocol.mixing.fold import Fold
from protocol.sample.covered import CommonSums

# A mean's step is in spreads, and its rounding is at most half of one.
_MOST_STEPS_APART = 1.1


@np.errstate(invalid="ignore")
def calibrate(
    messages: Sequence[SampleMessage],
    fold: Fold,
    evidence: Evidence,
    sums: tuple[CommonSums, Floats],
    confidence: float,
) -> dict[str, Floats]:
    """For Alice's varying columns. `sums` come with bounds on any error that is not random."""
    sent = [(m.header.fit, *m.header.fit.values(m.header.seed)) for m in messages if m.header.fit]
    places = [column.place for column in messages[0].body.summary.columns]
    finest, means, spreads = min(sent, key=lambda one: one[0].step)
    for scales, its_means, its_spreads in sent:
        apart = np.maximum(np.abs(its_means - means), np.abs(its_spreads - spreads))
        allowed = _MOST_STEPS_APART * scales.step * spreads + 1e-15 * np.abs(means)
        if (apart > allowed)[places].any():
            raise MismatchError(
                "the messages give different means or spreads, so they are about different "
                "columns or units, and cannot be pooled; estimate from each"
            )
    steps = finest.step, finest.mean_steps[places, None]
    units = Units(means[places, None], spreads[places, None], *fold.moments(), *steps)
    return fit(*sums, evidence, units, confidence)
