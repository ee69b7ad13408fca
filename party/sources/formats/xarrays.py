"""An xarray Dataset or DataArray, of which only the slices in use are loaded."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np
import pyarrow as pa

from party.source_options import SourceOptions
from party.sources.formats.cf_times import time_units
from party.sources.formats.gridded import CellReader, Dataset, Variable, flat_cells

_MODEL_CALENDAR = "its calendar is not that of real dates; use xarray's convert_calendar"


class XarrayDataset(Dataset):
    label, format = "the dataset", "xarray"

    def __init__(self, dataset: Any) -> None:
        # This changes nothing if the fill values, the packing and the times are already decoded.
        dataset = sys.modules["xarray"].decode_cf(dataset, decode_timedelta=False)
        self.sizes = {str(name): size for name, size in dataset.sizes.items()}
        self.variables = {}
        self._arrays = {}
        for name, array in dataset.variables.items():
            if array.ndim:
                first = array[(slice(0, 1),) * array.ndim].to_numpy()
                is_model_time = first.size and hasattr(first.flat[0], "calendar")
                self._arrays[str(name)] = array
                self.variables[str(name)] = Variable(
                    tuple(map(str, array.dims)),
                    flat_cells(first).type,
                    name in dataset.coords,
                    _MODEL_CALENDAR if is_model_time else None,
                )

    @contextmanager
    def reader(self) -> Iterator[CellReader]:
        yield self._read

    def _read(self, name: str, slices: tuple[slice, ...]) -> pa.Array:
        array = self._arrays[name]
        values = array[slices].to_numpy()
        if values.dtype.kind == "M" and (exact := _times_as_stored(values, array.encoding)):
            return exact
        return flat_cells(values)


def _times_as_stored(times: Any, encoding: dict[str, Any]) -> pa.Array | None:
    """Return times that came from floats as their file would give them, or None if they did not.

    xarray leaves each float's error in its time, which would then miss the other side's key.
    """
    stored_as = np.dtype(encoding.get("dtype", int))
    if stored_as.kind != "f":
        return None
    with suppress(ValueError, ImportError):
        units = time_units(encoding.get("units", ""), encoding.get("calendar", "standard"))
        if units is not None:
            # The cast rounds down, so half a microsecond is added first.
            nearest = (times.ravel() + np.timedelta64(500, "ns")).astype("M8[us]")
            since = nearest - np.datetime64(units.origin, "us")
            counts = since / np.timedelta64(1, "us") / units.step
            return units._replace(states_zone=False).times(counts.astype(stored_as))
    return None


def xarray_dataset(source: Any, options: SourceOptions) -> XarrayDataset | None:
    """Return an xarray object as a dataset, or None if this is not one."""
    # A source can come from xarray only if the program has already imported it.
    xarray = sys.modules.get("xarray")
    if xarray is None or not isinstance(source, xarray.Dataset | xarray.DataArray):
        return None
    if isinstance(source, xarray.Dataset):
        return XarrayDataset(source)
    named = [*(options.key or ()), *(options.where or ()), *(options.columns or ())]
    if source.ndim == 2 and all(text[:1].isdecimal() for text in named):
        # It is rows by columns, which go by their numbers, as in any other array.
        columns = {str(place): source.variable[:, place] for place in range(source.shape[1])}
        return XarrayDataset(xarray.Dataset(columns))
    has_own_name = source.name is not None and source.name not in source.coords
    return XarrayDataset(source.to_dataset(name=source.name if has_own_name else "values"))
