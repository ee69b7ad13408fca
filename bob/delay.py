"""Bob's search over lags. It holds his columns in memory, since every lag needs all of them."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from bob.chance import with_undefined
from bob.key_doubts import key_doubts
from bob.readings import Readings
from bob.sample import weigh_folds
from bob.shifted_times import NamedColumns, has_time_grid, shifted_times
from party.held_rows import FilteredSource, HeldRows
from party.sources.base import Source
from protocol.arrays import Bools, Floats, standardised
from protocol.errors import LimitError, MismatchError, OptionError
from protocol.inference.chance import Centred, Unrelated
from protocol.inference.delay import Delay, delay_between_rows
from protocol.inference.evidence import Evidence
from protocol.inference.lags import Lagged, Peak
from protocol.inference.shifts import Side
from protocol.limits import MAX_HELD_CELLS, MAX_LAG_CELLS
from protocol.message import SampleMessage
from protocol.mixing.fold import Fold, refuse_infinities
from protocol.mixing.series import SeriesPlan
from protocol.sample.probes import PooledProbe
from protocol.wire.header import Header


@dataclass(frozen=True)
class _PairSearch:
    """What the search found for one pair."""

    peak: Peak
    delay: Delay
    p_value: float


def weigh_lags(
    source: Source,
    readings: Readings,
    labels: Sequence[str],
    most: int,
    confidence: float,
    rate: float | None,
) -> tuple[Evidence, int, dict[str, Any]]:
    """Return the evidence at each pair's best lag, Alice's rows, and the result's other fields."""
    held = _load(source, readings.first.header, most)
    refuse_infinities(np.asarray(np.isinf(held.values).any(axis=0)), source.columns)
    span = len(held.values) - 2 * most
    if 2 * most > span:
        raise OptionError(
            f"--max-lag {most} leaves less than half of the {span:,} rows overlapping; "
            f"use at most {span // 2}"
        )
    shape = (len(labels), len(source.columns))
    _check_size(math.prod(shape) * (2 * most + 1))
    curves, found = _scan(held.values, readings, most, confidence, shape)

    def matrix(value: Callable[[_PairSearch], float]) -> Floats:
        """Return one value from each pair's search, or NaN where there was none."""
        values = [value(found[pair]) if pair in found else np.nan for pair in np.ndindex(shape)]
        return np.reshape(values, shape)

    # Each pair is then estimated as if Bob's rows had come already shifted by its lag.
    lag = matrix(lambda one: one.peak.lag)
    pieces = []
    for shift in np.unique(np.nan_to_num(lag)).astype(int).tolist():
        pairs = np.nan_to_num(lag) == shift
        rows = slice(most + shift, most + shift + span)
        columns = np.flatnonzero(pairs.any(axis=0)).tolist()
        names = tuple(source.columns[column] for column in columns)
        folds = _fold(held.values[rows][:, columns], held.present[rows], names, readings.messages)
        pieces.append(
            _AtLag(pairs, columns, *weigh_folds(readings, folds, labels, confidence, abs(shift)))
        )
    evidence, fields = _assemble(pieces)

    fields["p_value"] = with_undefined(matrix(lambda one: one.p_value), evidence)
    per_row = np.where(np.isnan(evidence.estimate), np.nan, 1 / (rate or 1))
    cells = [[found.get((i, j)) for j in range(shape[1])] for i in range(shape[0])]
    fields |= {
        "lag": lag,
        "delay": matrix(lambda one: one.delay.best) * per_row,
        "delay_low": matrix(lambda one: one.delay.low) * per_row,
        "delay_high": matrix(lambda one: one.delay.high) * per_row,
        "delay_unit": "s" if rate else "rows",
        "lag_significant": [[bool(f and f.peak.significant) for f in row] for row in cells],
        "lag_candidates": [[f.peak.candidates.tolist() if f else [] for f in row] for row in cells],
        "cross_correlation": np.clip(curves, -1.0, 1.0),
    }
    widening = np.nan_to_num(matrix(lambda one: one.peak.widening))
    evidence = replace(
        evidence,
        allowance=evidence.allowance + widening * evidence.deviation,
        warnings=(
            *evidence.warnings,
            *_warnings(found, labels, source.columns, most),
            *key_doubts(readings.first.header.keys, held.seen),
            *_beyond_the_search(held.values, source.columns, readings, labels, most),
        ),
    )
    return evidence, readings.first.space(span).rows, fields


def _beyond_the_search(
    values: Floats, names: Sequence[str], readings: Readings, labels: Sequence[str], most: int
) -> list[str]:
    """Warn if the times look shifted by more than the lags that were tried."""
    span = len(values) - 2 * most
    if not has_time_grid(readings.first) or span * max(len(labels), len(names)) > MAX_HELD_CELLS:
        return []
    cells = values[most : most + span].T
    standard = standardised(cells)
    varies = np.flatnonzero(standard.any(axis=1)).tolist()
    side = Side(standard[varies], 1.0 - np.isnan(cells[varies]))
    his = NamedColumns(side, [names[place] for place in varies])
    return shifted_times(readings.first, readings.pooled(span), labels, his, most)


def _check_size(cells: int) -> None:
    """Refuse a search that would hold too many cells."""
    if cells > MAX_LAG_CELLS:
        raise LimitError(
            f"the search over lags would hold more than {MAX_LAG_CELLS:,} cells in memory; "
            "use fewer columns, a smaller --max-lag, or windows"
        )


def _load(source: Source, header: Header, most: int) -> HeldRows:
    """Return Bob's cells at Alice's rows, and at `most` more each side."""
    width = len(source.columns)
    grid = header.keys and header.keys.grid

    def check(rows: int) -> None:
        _check_size((rows + 2 * most) * width)

    if header.keys and not grid:
        raise OptionError(
            "--max-lag needs rows in order, or keys on a regular grid; put times on one with "
            "--every on both sides"
        )
    check(grid.length if grid else source.rows or 0)
    if grid and not grid.widened(most, most).fits:
        raise OptionError(f"--max-lag {most} reaches beyond the range of the keys")
    if isinstance(source, FilteredSource):
        return source.with_margins(most)
    if not grid:
        held = HeldRows.as_read(source, check)
        header.check_count(len(held.values))
        return held.widened(most, most)
    held = HeldRows.placed(source.chunks(), width, grid.widened(most, most))
    if not held.present.any():
        raise MismatchError("no overlap: none of Bob's keys is within --max-lag of Alice's")
    return held


def _scan(
    values: Floats,
    readings: Readings,
    most: int,
    confidence: float,
    shape: tuple[int, int],
) -> tuple[Floats, dict[tuple[int, ...], _PairSearch]]:
    """Return every pair's curve of r by lag, and what the search found for each varying pair."""
    span = len(values) - 2 * most
    summary = readings.first.body.summary
    curves = np.full((*shape, 2 * most + 1), np.nan)
    found: dict[tuple[int, ...], _PairSearch] = {}
    probes = readings.every(span) if summary.columns else []
    varying = np.flatnonzero(np.fmax.reduce(values) > np.fmin.reduce(values)).tolist()
    for order, column in enumerate(summary.columns):
        probe = PooledProbe(probes, order)
        cells = max(readings.first.space(span).rows - column.missing, 1)
        unrelated = Unrelated(probe.values, probe.presence)
        for his in varying:
            lagged = Lagged(probe, cells, values[:, his], most)
            curves[column.place, his] = lagged.correlations
            at_best = Centred(*lagged.standard(lagged.best_lag))
            chance = unrelated.chance(at_best, lagged.least_height, 2 * most + 1)
            peak = lagged.peak(confidence, significant=chance.of_peak < 1 - confidence)
            delay = delay_between_rows(probe, values[:, his], peak, confidence, lagged.correlations)
            # Just as many gaps as his are likely to be the same ones.
            if np.isnan(values[most : most + span, his]).sum() == span - cells:
                delay = delay.with_shared_gaps(1 - cells / span)
            found[column.place, his] = _PairSearch(peak, delay, chance.p_value)
    return curves, found


def _fold(
    values: Floats, present: Bools, names: tuple[str, ...], messages: Sequence[SampleMessage]
) -> list[Fold]:
    """Fold Bob's rows for each message. The first fold also holds them, if it has no other plan."""
    plans = [message.plan for message in messages]
    if plans[0].series is None and len(values) <= MAX_HELD_CELLS:
        plans[0] = replace(plans[0], series=SeriesPlan(len(values), 2))
    folds = [Fold(plan, names) for plan in plans]
    keys = None
    if (grid := plans[0].grid) is not None:
        values = values[present]
        keys = grid.start + grid.step * np.flatnonzero(present)
    for fold in folds:
        fold.add(values, keys)
    return folds


class _AtLag(NamedTuple):
    """What some of Bob's `columns` give at one lag, which is the best for these `pairs`."""

    pairs: Bools
    columns: list[int]
    evidence: Evidence
    fields: dict[str, Floats]


def _assemble(pieces: list[_AtLag]) -> tuple[Evidence, dict[str, Any]]:
    """Take each pair from the piece that is at its lag."""

    def gathered(matrix: Callable[[_AtLag], Floats | float | None]) -> Floats:
        """Build one whole matrix from each piece's own."""
        whole = np.full(pieces[0].pairs.shape, np.nan)
        for piece in pieces:
            own = matrix(piece)
            columns = piece.columns
            own = np.nan if own is None else own
            whole[:, columns] = np.where(piece.pairs[:, columns], own, whole[:, columns])
        return whole

    evidence = Evidence(
        gathered(lambda piece: piece.evidence.estimate),
        lambda r: gathered(lambda piece: piece.evidence.variance(r[:, piece.columns])),
        gathered(lambda piece: piece.evidence.allowance),
        gathered(lambda piece: piece.evidence.overlap),
        tuple(warning for piece in pieces for warning in piece.evidence.warnings),
    )
    return evidence, {name: gathered(partial(_field, name)) for name in pieces[0].fields}


def _field(name: str, piece: _AtLag) -> Floats:
    return piece.fields[name]


def _warnings(
    found: dict[tuple[int, ...], _PairSearch], hers: Sequence[str], his: Sequence[str], most: int
) -> list[str]:
    """Say which pairs have no clear best lag, or one at the end of the search."""
    warnings = []
    for (i, j), one in found.items():
        pair, peak, rivals = f"{hers[i]!r} with {his[j]!r}", one.peak, one.peak.candidates
        if not peak.significant:
            warnings.append(
                f"no significant peak for {pair}: unrelated columns could give one as high"
            )
        elif len(rivals) > 1:
            warnings.append(
                f"for {pair}, {len(rivals):,} lags from {rivals[0]} to {rivals[-1]} cannot be "
                "told apart from the best"
            )
        if peak.significant and abs(peak.lag) == most > 0:
            warnings.append(f"the best lag for {pair} is the last one tried; raise --max-lag")
    return warnings
