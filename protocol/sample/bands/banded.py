"""The default scheme: bands wherever they beat the flat code, and the flat code elsewhere."""

from protocol.mixing.folded import Folded
from protocol.mixing.series import SeriesPlan, series_for
from protocol.options import EncodeOptions
from protocol.sample.bands.body import BandedBody
from protocol.sample.bands.encoding import encode_in_bands
from protocol.sample.scheme import Body, Job, Report
from protocol.sample.summary import Summary
from protocol.sample.trellis.flat import Flat
from protocol.wire.bits import BitReader
from protocol.wire.header import Header


class Banded(Flat):
    """Its forecast is the flat code's, which is its worst case."""

    def series(self, options: EncodeOptions, columns: int, rows: int | None) -> SeriesPlan | None:
        return None if options.compat == 1 else series_for(columns, rows)

    def encode(self, job: Job, folded: Folded, report: Report) -> bytes:
        return encode_in_bands(job, folded, report) or super().encode(job, folded, report)

    def read(self, bits: BitReader, header: Header, summary: Summary, width: int) -> Body:
        if header.banded:
            return BandedBody.read(bits, header, summary, width)
        return super().read(bits, header, summary, width)
