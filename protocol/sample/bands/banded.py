"""The default scheme: the small body, bands or the flat code, whichever predicts least error."""

import math

import numpy as np

from protocol.arrays import unit
from protocol.errors import BudgetError
from protocol.mixing.folded import Folded
from protocol.mixing.ordered import Held
from protocol.mixing.series import SeriesPlan, series_for
from protocol.options import EncodeOptions
from protocol.sample.bands.body import BandedBody
from protocol.sample.bands.encoding import encode_in_bands
from protocol.sample.bands.planning import FLATTER, SURPRISE
from protocol.sample.scheme import Body, Job, Report
from protocol.sample.small.body import SmallBody
from protocol.sample.small.offer import SmallOffer, has_gaps, may_be_small, offer_small
from protocol.sample.small.planning import Guess
from protocol.sample.summary import Summary
from protocol.sample.trellis.design import Design, Designer
from protocol.sample.trellis.flat import Flat
from protocol.wire.bits import BitReader
from protocol.wire.header import Header

# The small body is judged by the bands' own guess at Bob's column, so that the two compare.
_GUESS = Guess((1 - SURPRISE) * (1 - FLATTER), (1 - SURPRISE) * FLATTER, SURPRISE)
# Its noisiest coordinate may be this much noisier than the flat code's.
_TOLERANCE = 1.02
# With fewer bits than these for each vector, the bands' maps cost more than they could ever win.
_LEAST_BITS_TO_BEAT_SMALL, _LEAST_BITS_TO_BEAT_FLAT = 200, 64
# Bands must promise one of these shares of the small body's variance. They are cut to suit that
# very guess, so in a short lean frame the small body is the better bet in a close case. Elsewhere
# version 0.2.0 would have sent bands, and Alice leaves them only for a clear gain.
_IF_SMALL_IS_FAVOURED, _IF_BANDS_ARE = 0.8, 1.1
_MOST_BITS_TO_FAVOUR_SMALL = 512


class Banded(Flat):
    """Its forecast is the flat code's, which is its worst case."""

    def series(self, options: EncodeOptions, columns: int, rows: int | None) -> SeriesPlan | None:
        return None if options.compat == 1 else series_for(columns, rows)

    def encode(self, job: Job, folded: Folded, report: Report) -> bytes:
        if not may_be_small(job, folded):
            return encode_in_bands(job, folded, report) or super().encode(job, folded, report)
        try:
            flat = self._flat_design(job, folded)
        except BudgetError:
            if not (has_gaps(job) or job.given.profile):
                raise
            return offer_small(job, folded).message()
        of_gaps = _of_uncovered_gaps(job)
        small = _small_within(job, folded, float(flat.forecast.noise.max()) + of_gaps)
        variance = small.variance(_GUESS) if small else math.inf
        mains = job.summary.mains(flat.allocation.entry_bits)
        bits = job.bits(job.options.most_bytes) / mains
        if bits >= (_LEAST_BITS_TO_BEAT_SMALL if small else _LEAST_BITS_TO_BEAT_FLAT):
            favours_small = job.given.profile and bits < _MOST_BITS_TO_FAVOUR_SMALL
            to_beat = variance * (_IF_SMALL_IS_FAVOURED if favours_small else _IF_BANDS_ARE)
            if banded := encode_in_bands(job, folded, report, to_beat):
                return banded
        if small and variance < float(flat.weights @ flat.noise) + of_gaps:
            return small.message()
        return super().encode(job, folded, report)

    def _flat_design(self, job: Job, folded: Folded) -> Design:
        held = Held(folded.fold, job.space)
        places = [own.place for own in job.summary.columns]
        columns = unit(np.array([held.standard(place) for place in places]))
        return Designer(job, job.bits(self.size(job))).best(columns)

    def read(self, bits: BitReader, header: Header, summary: Summary, width: int) -> Body:
        if header.small:
            return SmallBody.read(bits, header, summary)
        if header.banded:
            return BandedBody.read(bits, header, summary, width)
        return super().read(bits, header, summary, width)


def _small_within(job: Job, folded: Folded, cap: float) -> SmallOffer | None:
    """Return a small message that leaves no column of Bob's more noise than `cap`, if one can."""
    try:
        small = offer_small(job, folded, cap)
    except BudgetError:
        return None
    return small if small.draft and small.draft.worst_noise <= _TOLERANCE * cap else None


def _of_uncovered_gaps(job: Job) -> float:
    """Return the variance that stands for Alice's holes, if the flat code would not cover them."""
    if job.summary.covers_gaps:
        return 0.0
    # They widen an interval by about their share.
    cells = np.array([job.space.rows - column.missing for column in job.summary.columns])
    return float(np.square(1 - cells / job.space.span).sum())
