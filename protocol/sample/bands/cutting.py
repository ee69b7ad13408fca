"""Cuts a vector's coefficients into runs, and sorts the runs into bands.

A binary tree finds where a cut might pay. A shortest path picks the cuts among those places, at the
true cost of a run. A second one groups the runs by their level, at the true cost of a band.

Every cost is in bits. The `price` is the variance that one bit is worth, so a variance v costs
v / price.
"""

from typing import NamedTuple

import numpy as np

from protocol.arrays import Floats, Ints
from protocol.limits import MAX_BANDS
from protocol.sample.bands.costs import Bands, SpectrumGuess, ideal_cost
from protocol.sample.bands.runs import BandMap

# A run's bits, besides the digits of its length.
_RUN_BITS = 6.0
# The tree tries halving any node that costs more than 8 bits. It charges only 1.5 bits for a leaf,
# so that it offers many places to cut.
_WORTH_OPENING, _LEAF_BITS = 8.0, 1.5
# A run may join at most this many of the tree's leaves.
_LOOK_BACK = 48
# What one more band adds to the names of all the runs, in bits.
_BAND_BITS = 3
# Runs whose levels are within this many octaves are never told apart.
_FINEST_LEVEL_STEP = 0.5


def initial_map(count: int) -> BandMap:
    """Return a first rough map, whose bands grow fourfold, from which to find a price."""
    edges = np.unique(np.minimum([0, *(4 ** np.arange(1, 12))], count))
    return BandMap(edges, np.arange(len(edges) - 1))


def cut(sums: Floats, guess: SpectrumGuess, price: float, state_bits: int) -> BandMap:
    """Return the best map at this price, given the running sums of the squared coefficients."""
    places = _places(sums, guess, price)
    if len(places) == 2:
        return BandMap(places, np.zeros(1, dtype=np.int64))
    # Row i of each matrix is about the runs that end at place i, longest first.
    starts = places[_predecessors(len(places), min(_LOOK_BACK, len(places) - 1))]
    sizes = np.maximum(places[:, None] - starts, 1).astype(float)
    costs = ideal_cost(sizes, sums[places, None] - sums[starts], guess, price) + _RUN_BITS
    # A run's length is sent too, except for the last run's.
    costs[:-1] += np.log2(sizes[:-1])
    edges = places[_shortest_path(costs)]
    return _group(edges, np.diff(sums[edges]), guess, price, state_bits)


class _TreeLevel(NamedTuple):
    """The nodes of one size: their costs as single runs, and those that were opened into halves."""

    costs: Floats
    opened: Ints
    middles: Ints


def _places(sums: Floats, guess: SpectrumGuess, price: float) -> Ints:
    """Return the places where a cut might pay: the edges of the cheapest pruning of the tree."""
    count = len(sums) - 1
    levels = _tree(sums, guess, price)
    # From the leaves up, a node is split if its halves cost less than it does.
    below: Floats = np.zeros(0)
    splits = []
    for costs, opened, _ in reversed(levels):
        halves = below[::2] + below[1::2]
        splits.append(halves < costs[opened])
        costs[opened] = np.minimum(costs[opened], halves)
        below = costs
    # From the root down, a split counts only if all the nodes above it are split.
    places = [np.array([0, count])]
    reached = np.ones(1, dtype=bool)
    for level, split in zip(levels, reversed(splits), strict=True):
        split &= reached[level.opened]
        places.append(np.minimum(level.middles[split], count))
        reached = np.repeat(split, 2)
    return np.unique(np.concatenate(places))


def _tree(sums: Floats, guess: SpectrumGuess, price: float) -> list[_TreeLevel]:
    """Halve the coefficients again and again, wherever a node costs enough to be worth it."""
    count = len(sums) - 1
    size = 1 << (count - 1).bit_length()
    levels = []
    starts: Ints = np.zeros(1, dtype=np.int64)
    while len(starts):
        low, high = np.minimum(starts, count), np.minimum(starts + size, count)
        sizes = np.maximum(high - low, 1).astype(float)
        costs = ideal_cost(sizes, sums[high] - sums[low], guess, price)
        costs[high > low] += _LEAF_BITS
        opened = np.flatnonzero(costs > (_WORTH_OPENING if size > 1 else np.inf))
        size //= 2
        levels.append(_TreeLevel(costs, opened, starts[opened] + size))
        starts = (starts[opened, None] + np.array([0, size], dtype=np.int64)).ravel()
    return levels


def _predecessors(count: int, reach: int) -> Ints:
    """Return a row for each of `count` places, with the `reach` places before it, or else 0."""
    return np.asarray(np.maximum(np.arange(count)[:, None] - np.arange(reach, 0, -1), 0))


def _shortest_path(costs: Floats) -> list[int]:
    """Return the places on the cheapest way from the first to the last.

    Row i of `costs` has the steps that end at place i, longest first.
    """
    count, reach = costs.shape
    # `best` starts with `reach` infinite costs, which rule out steps from before the first place.
    best = np.full(reach + count, np.inf)
    before = [0] * count
    best[reach] = 0
    for place in range(1, count):
        totals = best[place : place + reach] + costs[place]
        step = int(totals.argmin())
        best[reach + place], before[place] = totals[step], place - reach + step
    path = [count - 1]
    while path[-1]:
        path.append(before[path[-1]])
    return path[::-1]


def _group(
    edges: Ints, energy: Floats, guess: SpectrumGuess, price: float, state_bits: int
) -> BandMap:
    """Sort the runs into bins by their level, and join neighbouring bins into bands."""
    sizes = np.diff(edges)
    levels = np.log2(np.maximum(energy / sizes, 1e-24))
    step = max(_FINEST_LEVEL_STEP, float(np.ptp(levels)) / (MAX_BANDS - 1))
    _, bins = np.unique(np.floor((levels - levels.min()) / step), return_inverse=True)
    running_sizes = np.append(0, np.bincount(bins, sizes).cumsum())
    running_energy = np.append(0, np.bincount(bins, energy).cumsum())
    count = len(running_sizes)
    # Row i is about the bands that end at bin i, widest first.
    first = _predecessors(count, count - 1)
    band_sizes = running_sizes[:, None] - running_sizes[first]
    band_energy = running_energy[:, None] - running_energy[first]
    bands = Bands(np.maximum(band_sizes, 1), band_energy, guess, state_bits, folded=False)
    chosen = _shortest_path(bands.at(price).cost + _BAND_BITS)
    return BandMap.of(edges, np.searchsorted(chosen, bins, "right"))
