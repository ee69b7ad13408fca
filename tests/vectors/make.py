"""Adds vectors for new cases: `python -m tests.vectors.make`. It never changes one that exists."""

import json

import corrwire
from alice.encoding import encode
from party.source_options import SourceOptions
from party.sources import open_source
from protocol.options import EncodeOptions
from protocol.wire.bits import BitWriter
from protocol.wire.frame import seal, with_check
from protocol.wire.header import Header
from protocol.wire.rows import Keys, RowCount, Window
from tests.vectors.cases import CASES, Case, alice
from tests.vectors.checking import PATH, estimated

_ANSWERS = ("unclipped", "standard_error", "lag", "refused")


def encoded(case):
    """Alice's messages. Only her service sends a window, so the Python API cannot write these."""
    if case.body:
        scheme = case.options.get("scheme", "trellis")
        header = Header(scheme, "sample", RowCount.of(case.rows), **case.header or {})
        return [spelled(case.body, header)]
    source = open_source(alice(case), SourceOptions.build(**case.source), "alice")
    window = case.window and Window(**case.window)
    wanted = [case.options, *(case.options | {"seed": seed} for seed in case.pooled_seeds)]
    return [
        encode(source, EncodeOptions(**each, compat=case.compat), window=window).message
        for each in wanted
    ]


def good(case):
    first, *others = encoded(case)
    result = {"refused": True} if case.refused else estimated(case, [first, *others]).to_dict()
    unusual = [
        n
        for n in ("periods", "bob_rows", "lag", "shape", "reading", "bob_cells")
        if getattr(case, n) != getattr(Case, n)
    ]
    return {
        "input": {n: getattr(case, n) for n in ("rows", "columns", "key", "gaps", *unusual)},
        "hex": first.hex(),
        **({"pooled_with": [message.hex() for message in others]} if others else {}),
        "fields": corrwire.inspect(first),
        **({} if case.fixed else {"fixed": False}),
        **{name: result[name] for name in _ANSWERS if name in result},
    }


def spelled(bits, header=None):
    content, bits = BitWriter(), bits.replace(" ", "")
    if header is not None:
        header.write(content)
    content.write(int(bits, 2), len(bits))
    return seal(content)


def _gamma(value):
    return f"{value:b}".zfill(2 * value.bit_length() - 1)


def _delta(value):
    return _gamma(value.bit_length()) + f"{value:b}"[1:]


def _constant(rows=RowCount(False, 100), columns=1, **fields):  # noqa: B008
    """Columns that do not vary need no codewords, so any header will do."""
    header = Header("trellis", "sample", rows, columns=columns, irregular=True, **fields)
    return spelled("0" * (columns + 1), header)


def _brief_keys(keys):
    """A constant column in day 20,000 from 1970, with these bits as tag 13."""
    return spelled(f"1 1{_gamma(4)} 1{_gamma(8)} 101 1 1{20_000:016b} 11 {keys} 0 00")


def _joint(columns):
    header = Header("trellis", "sample", RowCount.of(100), columns=columns)
    return spelled("010" + "0" * (2 * columns + 80), header)


def _population(scheme, bits, columns=1):
    return spelled(bits + "1", Header(scheme, "population", columns=columns))


def _threshold(conditions, settings="", columns=1):
    """One round of one slot, with one-sided indices of one bit."""
    return _population("threshold", conditions + "1000 0" + settings + "1", columns)


def _real_mean(exponent):
    return _threshold("1 1 1 00000 0 0", _integer(exponent) + "0" * 16 + "1" + "0" * 7)


def _factor(precision, headroom):
    entry = "0" + "1".zfill(precision + headroom + 1)
    factor = "0" + _gamma(precision) + _delta(headroom + 1) + "00000" + "1" + entry
    return _threshold("1 1 0 00000 0 1" + factor)


def _golomb(digits):
    """For k = 32, the last remainder that takes 30 bits, and then the next one in `digits` bits."""
    short = 2**31 - 1095193457
    return _population(
        "threshold", f"0 0001111 0 1{short - 1:030b} 1{short << digits - 30:0{digits}b}"
    )


def _integer(value):
    return _delta(2 * value + 1 if value >= 0 else -2 * value)


def _one_field(tag, bits):
    """A constant column of 100 rows, whose header has these bits as a field after tag 4."""
    return spelled(f"1 1{_gamma(4)} 1{_gamma(tag - 4)} {bits} 0 0{100:016b} 00")


def _phase_of_no_digits(zeros):
    """A constant column on the keys 0 and 1, whose phase is 0 times a power of ten."""
    return spelled(f"1 1{_gamma(3)} 01 {_delta(2)} 11 1 1{_delta(zeros + 1)} 1 11 0 00")


def _rate(form, digits, exponent):
    return _one_field(10, "1000000" + _gamma(form) + _delta(digits) + _integer(exponent))


def _scales(octaves, spreads):
    return _one_field(11, f"0000 1 {_integer(octaves)} {0:09b} {_integer(spreads)} {0:09b}")


def _one_band(band, shift=0):
    """Two rows in one band. For a long table, `band` is followed by the fold's band."""
    header = Header("trellis", "sample", RowCount.of(2), banded=True)
    holes_and_map = f"{_delta(shift + 1)} 000 0 1"
    return spelled(f"{holes_and_map} {band} 011111" + "1" * 48 * (band[0] == "0"), header)


def _rice(value, digits):
    return "0" * (value >> digits) + "1" + f"{value % (1 << digits):0{digits}b}"


def _stated_gain(exponent, fraction):
    """A quantized scheme with a stated marginal, whose gain is 1 plus this real number."""
    threshold, span, variance = "1" + "0" * 20, "1" + "0" * 7, "1" + "0" * 7
    gain = f"0 {_integer(exponent)} {fraction:016b}"
    return _population(
        "quantized", f"1 1 1 00000 0 0 1000 0 1 {threshold} {span} {gain} {variance} 1 0"
    )


def _exact(level, ruler=""):
    """Two rows, whose levels are 0 and this one, with a ruler for a fit if its bits are given."""
    number = "0" * 6 + _gamma(level - 5)
    header = Header("exact", "sample", RowCount.of(2))
    return spelled(f"{'11' if ruler else '0'} 0 00 0 1 1 {number} {ruler}", header)


# For each limit: what spells a message with a value, the last value allowed, and the next one.
LIMITS = {
    "columns": (lambda n: _constant(columns=n), 4096, 4097),
    "joint columns": (_joint, 128, 129),
    "seed": (lambda n: _constant(seed=n), 2**64 - 1, 2**64),
    "residue": (lambda n: _constant(RowCount(True, n)), 65520, 65521),
    "keys": (lambda n: _constant(None, keys=Keys(False, n)), 2**62, 2**62 + 1),
    "window's power of ten": (lambda n: _constant(window=Window(0, 10**n)), 18, 19),
    "window's end": (lambda n: _constant(window=Window(n, 1)), 2**62 - 1, 2**62),
    "brief window's end": (
        lambda n: _constant(window=Window(n, 1, True), brief_times=True),
        2**62 - 1,
        2**62,
    ),
    "unit of time": (lambda n: _brief_keys(f"{n:03b} 1 0 1 1 1"), 5, 6),
    "holes in a window": (
        lambda n: _brief_keys("100 1 0" + _delta(3) + _delta(4) + _delta(n + 1) + "10" * 12),
        18,
        19,
    ),
    "least width": (lambda n: _constant(width_exponent=n), 12, 11),
    "most width": (lambda n: _constant(width_exponent=n), 22, 23),
    "width of many columns": (lambda n: _constant(columns=8, width_exponent=n), 21, 22),
    "width with keys": (lambda n: _constant(None, keys=Keys(False, 2), width_exponent=n), 15, 16),
    "block": (lambda n: _threshold("1" + _delta(n) + "0 00000 0 0"), 2**20, 2**20 + 1),
    "largest real": (_real_mean, 250, 251),
    "least real": (_real_mean, -250, -251),
    "factor's precision": (lambda n: _factor(n, 0), 24, 25),
    "factor's headroom": (lambda n: _factor(1, n), 16, 17),
    "index bits": (
        lambda n: _population(
            "max", "0" + "0" * ((n - 1) // 8) + f"1{(n - 1) % 8:03b} 0" + "0" * n
        ),
        1000,
        1001,
    ),
    "Golomb's remainder": (_golomb, 31, 30),
    "Golomb's short remainder": (
        lambda n: _population("threshold", f"0 0001111 0 1{2**31 - 1095193457 + n:030b}"),
        -1,
        0,
    ),
    "furthest row": (lambda n: _population("max", f"0 000001000 0 {n:041b}"), 2**40 - 1, 2**40),
    "value bits": (
        lambda n: _population("quantized", "0 1000 1" + _gamma(n) + "1 0" + "0" * n),
        48,
        49,
    ),
    "value bits of sets": (
        lambda n: _population(
            "stopping-set", f"0 1000 {100:09b}" + _gamma(n) + "1 0 0 1" + "0" * n
        ),
        24,
        25,
    ),
    "zeros of a round number": (_phase_of_no_digits, 18, 19),
    "digits of a delta code": (lambda n: _one_field(8, _delta(n)), 2**127 - 1, 2**127),
    "range of exact levels": (_exact, 2**32 - 1, 2**32),
    "exponent of a ruler": (lambda n: _exact(7, f"00 {_integer(n)} 1 1"), -250, -251),
    "step of a ruler": (lambda n: _exact(7, f"11 {_integer(-40)} {_delta(n)} 1"), 2**53 - 1, 2**53),
    "form of a frequency": (lambda n: _rate(n, 1, 3), 3, 4),
    "digits of a frequency": (lambda n: _rate(1, n, 1), 2**64 - 1, 2**64),
    "exponent of a frequency": (lambda n: _rate(2, 1, n), 63, 64),
    "octaves of a spread": (lambda n: _scales(n, 0), -1100, -1101),
    "spreads in a mean": (lambda n: _scales(0, n), 2**100, 2**100 + 1),
    "octave of a band": (lambda n: _one_band("0" + _rice(n, 1)), 40, 41),
    "fineness of a band": (lambda n: _one_band(f"1{_rice(2 * (n - 16), 2)} 10 1 1"), 80, 81),
    "doublings of a block": (lambda n: _one_band("0 10 10", shift=n), 62, 63),
    "gain of a stated marginal": (lambda n: _stated_gain(*n), (9, 2**16 - 1), (10, 0)),
    "one-sided index bits": (
        lambda n: _population("quantized", f"0 1{n - 1:03b} 0 1 1 0" + "0" * (n == 3)),
        3,
        2,
    ),
}


def limit(spell, last, beyond):
    fields = corrwire.inspect(spell(last))
    return {"hex": spell(last).hex(), "fields": fields, "beyond": spell(beyond).hex()}


def bad(message):
    rows, filler = RowCount.of(100), "0" * 80
    return {
        "empty": (b"", "truncated"),
        "truncated": (message[:-1], "fails its check"),
        "one bit flipped": (message[:9] + bytes([message[9] ^ 4]) + message[10:], "its check"),
        "padded with a zero": (message + b"\0", "fails its check"),
        "version 0": (with_check(bytes([message[0] & 31]) + message[1:-2]), "version 0"),
        "unknown scheme": (spelled("000000001" + filler), "unknown scheme"),
        "unknown field": (spelled("11" + "0000001" + filler), "unknown field"),
        "row count too large": (spelled("10" + "1" * 17 + filler), "row count"),
        "no room for a path": (spelled("0000", Header("trellis", "sample", rows)), "too short"),
        "too many columns": (
            spelled(filler, Header("trellis", "sample", rows, columns=4097)),
            "limit",
        ),
        "fold too wide": (
            spelled(filler, Header("trellis", "sample", rows, width_exponent=23)),
            "limit",
        ),
        "stray bits": (
            spelled(filler, Header("trellis", "sample", rows, irregular=True)),
            "stray bits",
        ),
    }


def main():
    vectors = json.loads(PATH.read_text())
    for case in CASES:
        if case.name not in vectors["good"]:
            vectors["good"][case.name] = good(case)
    for name, (data, cause) in bad(bytes.fromhex(vectors["good"]["trellis"]["hex"])).items():
        vectors["bad"].setdefault(name, {"hex": data.hex(), "cause": cause})
    for name, arguments in LIMITS.items():
        if name not in vectors.setdefault("limits", {}):
            vectors["limits"][name] = limit(*arguments)
    groups = (
        f' "{group}": {{\n'
        + ",\n".join(f"  {json.dumps(name)}: {json.dumps(v)}" for name, v in members.items())
        + "\n }"
        for group, members in vectors.items()
    )
    PATH.write_text("{\n" + ",\n".join(groups) + "\n}\n")


if __name__ == "__main__":
    main()
