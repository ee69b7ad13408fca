"""Alice's side of `--profile`: her rows on the grid of one window, and the options for a frame."""

from typing import NamedTuple

import numpy as np

from party.profile_rows import (
    GridMeans,
    RowsInMemory,
    require_time_key,
    spelled_windows,
    timed_chunks,
)
from party.sources.base import NoRowsError, Source
from protocol.arrays import Ints
from protocol.durations import spelled_duration
from protocol.errors import OptionError, SourceError
from protocol.options import EncodeOptions
from protocol.profile import Profile
from protocol.sample.lean_header import seed_of
from protocol.wire.rows import Window

# Fewer rows than this may lie evenly apart by chance, so they say nothing of the logger's step.
_LEAST_ROWS_TO_SHOW_A_STEP = 10


class ProfileWindow(NamedTuple):
    """A window, and a row for every point of its grid."""

    window: Window
    rows: Source


def check_source(source: Source, profile: Profile) -> None:
    """Refuse a source that is not of the profile's shape."""
    require_time_key(source)
    if len(source.columns) != profile.columns:
        raise OptionError(
            f"the profile has columns={profile.columns} and the source has "
            f"{len(source.columns):,}; choose them with --columns, or correct the profile"
        )


def profile_window(source: Source, profile: Profile, window: Window | None = None) -> ProfileWindow:
    """Put the rows on the profile's grid. With no `window`, they must all lie within one."""
    check_source(source, profile)
    means = None
    for keys, values in timed_chunks(source):
        if window is None:
            window = profile.span(profile.number_at(int(np.median(keys))))
        _require_within(keys, profile, window)
        if means is None:
            means = GridMeans(profile.grid(window.index), source.columns)
        means.add(keys, values)
    if means is None or window is None:
        raise NoRowsError("the source has no rows")
    notes = _longer_step(np.flatnonzero(means.present), profile)
    return ProfileWindow(window, RowsInMemory(source, means.rows(), notes))


def frame_options(options: EncodeOptions, profile: Profile, window: Window) -> EncodeOptions:
    """Fill in the options that the profile and the window decide."""
    seed = options.seed or seed_of(window.index)
    return options.model_copy(update={"seed": seed, "fit": profile.fit})


def settle_profile(
    source: Source, options: EncodeOptions, window: Window | None = None
) -> tuple[Source, EncodeOptions, Window | None]:
    """Return the rows, the options and the window as any profile makes them."""
    if options.profile is None:
        return source, options, window
    profile = Profile.parse(options.profile)
    window, rows = profile_window(source, profile, window)
    return rows, frame_options(options, profile, window), window


def _require_within(keys: Ints, profile: Profile, window: Window) -> None:
    """A row just before the window's start is accepted, since its nearest point is the first."""
    least, greatest = int(keys.min()), int(keys.max())
    if least < window.start - profile.step // 2 or greatest >= window.stop:
        first = min(profile.number_at(least), window.index)
        last = max(profile.number_at(greatest), window.index)
        raise SourceError(
            "a lean frame is about one window, and the rows lie in those from "
            f"{spelled_windows(profile, first, last)}; choose one with --from and --to, such as "
            f"{spelled_windows(profile, window.index, window.index)}"
        )


def _longer_step(places: Ints, profile: Profile) -> list[str]:
    """Warn if the rows use only every second point of the grid, or fewer."""
    if len(places) < _LEAST_ROWS_TO_SHOW_A_STEP:
        return []
    points_apart = int(np.gcd.reduce(np.diff(places)))
    if points_apart == 1:
        return []
    return [
        f"the rows are {spelled_duration(points_apart * profile.step)} apart and the profile's "
        f"step is {spelled_duration(profile.step)}, so bits are spent on gaps that need not be "
        "there; correct the step on both sides"
    ]
