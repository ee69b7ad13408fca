"""Bob's side of `--fit`: the means and spreads of both sides' columns."""

from collections.abc import Sequence

import numpy as np

from protocol.errors import MismatchError
from protocol.inference.fit import Units
from protocol.message import SampleMessage
from protocol.mixing.fold import Fold

# A mean's step is in spreads, and its rounding is at most half of one.
_MOST_STEPS_APART = 1.1
# Exact readings leave only the arithmetic's rounding in her means and spreads.
_EXACT_STEP = 1e-12


def has_units(messages: Sequence[SampleMessage]) -> bool:
    """Say whether any of the messages tells enough of Alice's units for a fit."""
    return any(m.header.fit or (m.body.exact and m.body.exact.for_fit) for m in messages)


@np.errstate(invalid="ignore")
def both_units(messages: Sequence[SampleMessage], fold: Fold) -> Units:
    """Return the means and spreads of Bob's columns, and the finest of Alice's varying ones."""
    for message in messages:
        if (cells := message.body.exact) and cells.for_fit:
            means, spreads = cells.moments()
            steps = _EXACT_STEP, np.full((len(means), 1), _EXACT_STEP)
            return Units(means[:, None], spreads[:, None], *fold.moments(), *steps)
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
    return Units(means[places, None], spreads[places, None], *fold.moments(), *steps)
