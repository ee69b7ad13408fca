"""What a station would send without corrwire: the window's means, quantised to fill the frame."""

import numpy as np

BITS_PER_MEAN = 4


def estimate_from_means(hers: np.ndarray, his: np.ndarray, size: int) -> float:
    """Return the correlation of her quantised means with his own, over the same blocks of rows."""
    count = min(8 * size // BITS_PER_MEAN, len(hers))
    starts = np.arange(count) * len(hers) // count
    lengths = np.diff(starts, append=len(hers))
    her_means, his_means = (np.add.reduceat(side, starts) / lengths for side in (hers, his))
    if not (np.ptp(her_means) and np.ptp(his_means)):
        return 0.0
    levels = np.rint((her_means - her_means.min()) / np.ptp(her_means) * (2**BITS_PER_MEAN - 1))
    return float(np.corrcoef(levels, his_means)[0, 1])
