"""Compares a file's rows with the landmarks of the rows that were taken. All of it is pure.

`find_last_row` looks for the place to go on from. If there is none, `resemblance` says whether the
file is a new one, or some other version of an old one whose rows must not be counted twice.
"""

from dataclasses import dataclass

import numpy as np

from party.following.decision import Relation
from party.following.landmarks import (
    FIRST_STRETCHES,
    LONG_PHRASE,
    PHRASE_IF_RECURRING,
    PHRASE_IF_UNIQUE,
    Content,
    Landmarks,
    Stretches,
)
from protocol.arrays import Floats, Ints


@dataclass(frozen=True)
class _Thresholds:
    """How much must agree for a match. Rows that recur need more than rows that are unique."""

    # So many of the last stretches are compared, and so many of those must be unchanged.
    compared: int
    exact: int
    # If a trimmed file has only some of them, so many make the match sure, and so many possible.
    sure_overlap: int
    possible_overlap: int
    # A file has kept its start if so many first stretches are unchanged.
    kept_start: int
    # A file starts like the old one if this share of the first stretches is unchanged.
    similar_start: float
    # A file has old rows if it has so many remembered stretches in a row, anywhere.
    phrase: int


_IF_UNIQUE = _Thresholds(
    compared=8,
    exact=1,
    sure_overlap=2,
    possible_overlap=1,
    kept_start=1,
    similar_start=0.3,
    phrase=PHRASE_IF_UNIQUE,
)
_IF_RECURRING = _Thresholds(
    compared=48,
    exact=8,
    sure_overlap=LONG_PHRASE,
    possible_overlap=3,
    kept_start=4,
    similar_start=0.75,
    phrase=LONG_PHRASE,
)
# This share of the compared stretches may differ, as corrected cells do.
_CORRECTED_SHARE = 0.25
# At their old row numbers, so many last stretches are enough to be unchanged. One row more or less
# would have moved every stretch after it.
_EXACT_IF_UNMOVED = 3
# A file may be a sorted copy if it has this share of the remembered values.
_REORDERED_SHARE = 0.9
# Two files may be the same in other units if their changes of value correlate above this.
_SAME_RHYTHM = 0.9
# They clearly are if their steps from row to row correlate above this.
_SAME_STEPS = 0.95
# One spike makes two steps, and can give that correlation alone. So without the largest two steps,
# the rest must not correlate below this.
_SPIKE_STEPS = 2
_SAME_SMALL_STEPS = 0.5
# A series is smooth if each of its steps correlates with the next above this.
_SMOOTH = 0.8


@dataclass(frozen=True)
class Match:
    """The last row taken was found. It is the last of the file's first `rows` rows."""

    relation: Relation
    rows: int


@dataclass(frozen=True)
class _Alignments:
    """The shifts of row numbers at which the last stretches roughly match a file."""

    shifts: Ints
    # For each shift: the stretches that fall inside the file, and those of them that match.
    inside: Ints
    matching: Ints
    # The stretches that were compared.
    compared: int


def find_last_row(landmarks: Landmarks, content: Content) -> Match | None:
    """Find the last row taken in a file, or return None if its place is not sure.

    The very last rows must be there unchanged. A row that differs might have been corrected, or
    removed and followed by a new one.
    """
    found = _align(landmarks, content)
    mostly = found.matching >= (1 - _CORRECTED_SHARE) * found.compared
    wholly = found.matching == found.inside
    agrees = np.where(found.inside == found.compared, mostly, wholly)
    enough = (found.inside >= _thresholds(landmarks).sure_overlap) | (found.shifts == 0)
    shifts = found.shifts[agrees & enough].tolist()
    if len(shifts) > 1 and 0 in shifts and _starts_alike(landmarks, content):
        shifts = [0]
    if len(shifts) != 1:
        return None

    (shift,) = shifts
    if shift == 0:
        relation = Relation.SAME_PLACE
    elif shift < 0 and not _has_kept_start(landmarks, content):
        relation = Relation.TRIMMED
    else:
        relation = Relation.SHIFTED
    return Match(relation, landmarks.rows + shift)


def resemblance(landmarks: Landmarks, content: Content, starts_with_old_line: bool) -> Relation:
    """Say how a file that lacks the last rows taken relates to the old rows.

    It `starts_with_old_line` if its first row is, byte for byte, one of the last lines taken.
    """
    stretches = Stretches.of(content.digests)
    if _has_old_rows(landmarks, content, stretches):
        return Relation.REWRITTEN
    if not landmarks.rows and not landmarks.earlier_files:
        # Every line so far was left out, as by --where, so no row can be counted twice.
        return Relation.NEW
    changes_of_value = len(stretches) - 1
    if changes_of_value < PHRASE_IF_RECURRING:
        return Relation.TOO_SHORT
    if stretches.signature(PHRASE_IF_RECURRING) in landmarks.earlier_files:
        return Relation.SIMILAR
    if _starts_among_old_rows(landmarks, stretches):
        return Relation.SIMILAR
    if _may_have_old_rows(landmarks, content, starts_with_old_line):
        return Relation.SIMILAR
    return Relation.NEW


def _thresholds(landmarks: Landmarks) -> _Thresholds:
    return _IF_UNIQUE if landmarks.rows_are_unique else _IF_RECURRING


def _align(landmarks: Landmarks, content: Content) -> _Alignments:
    """Try each row that equals the last row taken, comparing the stretches before it in turn."""
    thresholds = _thresholds(landmarks)
    digests = content.digests
    newest_first = landmarks.stretches[::-1][: thresholds.compared]
    candidates = np.flatnonzero(np.isin(digests, newest_first.digest[:1]))
    shifts = candidates - (landmarks.rows - 1)
    inside, matching = np.zeros_like(shifts), np.zeros_like(shifts)
    most_corrected = int(_CORRECTED_SHARE * thresholds.compared)

    for age, digest in enumerate(newest_first.digest):
        first, last = newest_first.first[age] + shifts, newest_first.last[age] + shifts
        # A stretch that is cut by the file's start is compared from there on.
        same = (digests[np.maximum(first, 0)] == digest) & (digests[np.maximum(last, 0)] == digest)
        inside += last >= 0
        matching += (last >= 0) & same
        may_differ = (age >= thresholds.exact) | ((shifts == 0) & (age >= _EXACT_IF_UNMOVED))
        alive = inside - matching <= np.where(may_differ, most_corrected, 0)
        shifts, inside, matching = shifts[alive], inside[alive], matching[alive]
    return _Alignments(shifts, inside, matching, len(newest_first))


def _has_old_rows(landmarks: Landmarks, content: Content, stretches: Stretches) -> bool:
    """Say if the file clearly has rows of the current file, or starts as an earlier one did."""
    if stretches.signature(PHRASE_IF_UNIQUE) in landmarks.earlier_files:
        return True
    if landmarks.are_distinctive:
        length = _thresholds(landmarks).phrase
        # The last stretch is left out, since it may have grown.
        remembered = landmarks.stretches[:-1].phrases(length)
        if np.isin(remembered, stretches.phrases(length)).any():
            return True
    return _is_rescaled(landmarks.first_values, content.first_values)


def _starts_among_old_rows(landmarks: Landmarks, stretches: Stretches) -> bool:
    """Say if the file starts with remembered rows, as a trimmed copy does while it is saved."""
    # Its first stretch may have been cut by the trimming, and the one after these by the saving.
    whole = stretches[1:PHRASE_IF_RECURRING]
    (start,) = whole.phrases(len(whole))
    return start in landmarks.stretches.phrases(len(whole))


def _may_have_old_rows(landmarks: Landmarks, content: Content, starts_with_old_line: bool) -> bool:
    """Return whether it cannot be ruled out that the file has rows of the current file."""
    if len(landmarks.stretches) < PHRASE_IF_RECURRING or not landmarks.are_distinctive:
        return True
    found = _align(landmarks, content)
    least_overlap = 1 if starts_with_old_line else _thresholds(landmarks).possible_overlap
    if ((found.matching == found.inside) & (found.inside >= least_overlap)).any():
        return True
    shared_values = np.isin(landmarks.stretches.digest, content.digests).mean()
    if shared_values > _REORDERED_SHARE and len(content) >= landmarks.rows / 2:
        return True
    return _starts_alike(landmarks, content) or _changes_alike(landmarks, content)


def _has_kept_start(landmarks: Landmarks, content: Content) -> bool:
    """Return whether the file's very first rows are the old ones."""
    stretches = landmarks.stretches[: _thresholds(landmarks).kept_start]
    rows = np.minimum(stretches.last, len(content) - 1)
    return bool((content.digests[rows] == stretches.digest).all())


def _starts_alike(landmarks: Landmarks, content: Content) -> bool:
    """Return whether many of the file's first rows are the old ones."""
    stretches = landmarks.stretches[:FIRST_STRETCHES]
    stretches = stretches[stretches.first < len(content)]
    if not len(stretches):
        return False
    unchanged = content.digests[stretches.first] == stretches.digest
    return bool(unchanged.mean() >= _thresholds(landmarks).similar_start)


def _changes_alike(landmarks: Landmarks, content: Content) -> bool:
    """Return whether the first rows repeat and change where they did, whatever their values."""
    stretches = landmarks.stretches[:FIRST_STRETCHES]
    rows = min(int(stretches.last[-1]) + 1, len(content))
    changed_then = np.isin(np.arange(1, rows), stretches.first)
    changes_now = np.diff(content.digests[:rows]) != 0
    return bool(_correlations(changed_then.astype(float), changes_now.astype(float)) > _SAME_RHYTHM)


def _is_rescaled(old: Floats, new: Floats) -> bool:
    """Say if these are the same rows, rounded or in other units: their jitter is the same."""
    rows = min(len(old), len(new))
    if rows < PHRASE_IF_RECURRING:
        return False
    old_steps = np.nan_to_num(np.diff(old[:rows], axis=0))
    new_steps = np.nan_to_num(np.diff(new[:rows], axis=0))
    # Any two smooth curves look alike over a few rows, and so do two single jumps. So a column
    # counts only if it is rough and changes in half of its rows.
    rough = _correlations(old_steps[1:], old_steps[:-1]) < _SMOOTH
    counts = rough & (np.count_nonzero(old_steps, axis=0) >= rows / 2)
    same = np.abs(_correlations(old_steps, new_steps)) > _SAME_STEPS
    smaller = np.argsort(np.abs(old_steps), axis=0)[:-_SPIKE_STEPS]
    old_rest = np.take_along_axis(old_steps, smaller, axis=0)
    new_rest = np.take_along_axis(new_steps, smaller, axis=0)
    only_a_spike = np.abs(_correlations(old_rest, new_rest)) < _SAME_SMALL_STEPS
    return bool(counts.any() and (same & ~only_a_spike)[counts].all())


def _correlations(one: Floats, other: Floats) -> Floats:
    """Return the correlation of each column with its counterpart, or NaN if one is constant."""
    one = one - one.mean(axis=0)
    other = other - other.mean(axis=0)
    with np.errstate(all="ignore"):
        found: Floats = (one * other).sum(0) / np.sqrt((one**2).sum(0) * (other**2).sum(0))
    return found
