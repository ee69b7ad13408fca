"""NetCDF 3 and 4, through the netCDF4 library, which masks fill values and unpacks numbers."""

import math
import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa

from party.sources.files.streams import Origin, reading
from party.sources.formats.cf_times import TimeUnits, time_units
from party.sources.formats.gridded import CellReader, Dataset, Variable, flat_cells
from party.sources.formats.unread import HDF5, missing_extra
from protocol.errors import SourceError

# A file of version 4 is an HDF5 file, so its first bytes are those of any other.
MAGIC = rb"CDF[\x01\x02\x05]|\x89HDF\r\n\x1a\n"

# The C library is not safe to use from two threads, even on different files.
_LOCK = threading.RLock()
# The library makes up such dimensions for an HDF5 file that is not NetCDF.
_MADE_UP_DIMENSION = "phony_dim_"
# By these attributes a variable names others that are its coordinates.
_NAMING_ATTRIBUTES = ("coordinates", "bounds", "climatology")


class NetcdfDataset(Dataset):
    """The file is open only during a pass. A variable in a group is named like `group/name`."""

    format = "NetCDF"

    def __init__(self, origin: Origin) -> None:
        self.label = origin.label
        self._origin = origin
        try:
            import netCDF4
        except ImportError:
            kind = "NetCDF" if origin.start().startswith(b"CDF") else "NetCDF 4 (or other HDF5)"
            raise missing_extra(self.label, kind, "netcdf") from None
        self._library: Any = netCDF4
        self.sizes = {}
        self.variables = {}
        self._times: dict[str, TimeUnits] = {}
        with self._opened() as file, self._calling():
            if file.data_model.startswith("NETCDF3"):
                self._refuse_cut_file(file)
            self._add_group(file)
        is_plain_hdf5 = all(_MADE_UP_DIMENSION in name for name in self.sizes)
        if is_plain_hdf5 and not origin.start().startswith(b"CDF"):
            raise HDF5.error(self.label)

    @contextmanager
    def reader(self) -> Iterator[CellReader]:
        with self._opened() as file:
            with self._calling():
                for name in self.variables:
                    _limit_cache(file[name])
            yield partial(self._read, file)

    def _read(self, file: Any, name: str, slices: tuple[slice, ...]) -> pa.Array:
        with self._calling(name):
            values = file[name][slices]
            if values.dtype == "S1":
                letters = np.ma.filled(values, b"").reshape(-1, values.shape[-1])
                if values.ndim == len(slices):
                    letters = letters.reshape(-1, 1)
                values = np.ascontiguousarray(letters).view(f"S{letters.shape[1]}")
                return pa.array(values.ravel().tolist(), pa.binary())
        if name not in self._times:
            return flat_cells(values)
        try:
            return self._times[name].times(values.ravel())
        except ValueError as error:
            raise SourceError(f"{self.label}, variable {name!r}: {error}") from None

    def _add_group(self, group: Any) -> None:
        coordinates = set(group.dimensions)
        for variable in group.variables.values():
            for attribute in _NAMING_ATTRIBUTES:
                coordinates.update(str(getattr(variable, attribute, "")).split())
        for variable in group.variables.values():
            self._add_variable(variable, variable.name in coordinates)
        for inner in group.groups.values():
            self._add_group(inner)

    def _add_variable(self, variable: Any, is_coordinate: bool) -> None:
        """Add a variable, unless it is a single value or its cells are records or lists."""
        name = _path_of(variable)
        dimensions = variable.get_dims()
        if variable.dtype == "S1" and len(dimensions) > 1:
            # The last dimension counts the letters of each text.
            dimensions = dimensions[:-1]
        is_text = variable.dtype is str or variable.dtype == "S1"
        is_number = not is_text and variable.dtype.kind in "iuf"
        is_list = isinstance(variable.datatype, self._library.VLType)
        if not dimensions or not (is_text or (is_number and not is_list)):
            return
        self.sizes |= {_path_of(dimension): len(dimension) for dimension in dimensions}
        kind = pa.string() if is_text else _unpacked_type(variable)
        fault = None
        try:
            calendar = str(getattr(variable, "calendar", "standard"))
            if is_number and (units := time_units(str(getattr(variable, "units", "")), calendar)):
                self._times[name], kind = units, units.type
        except ValueError as error:
            is_coordinate = True
            fault = str(error)
        names = tuple(map(_path_of, dimensions))
        self.variables[name] = Variable(names, kind, is_coordinate, fault)

    def _refuse_cut_file(self, file: Any) -> None:
        """Raise if a file of version 3 is too short. The library would read the rest as zeros."""
        # The header has its magic, the number of records, and two lists that take 8 bytes or more.
        least = 24 + _attribute_bytes(file)
        least += sum(_text_bytes(name) + 4 for name in file.dimensions)
        for variable in file.variables.values():
            least += (
                _text_bytes(variable.name) + 4 * variable.ndim + 16 + _attribute_bytes(variable)
            )
        records = [variable for variable in file.variables.values() if _is_record(variable)]
        for variable in file.variables.values():
            size = int(variable.size) * variable.dtype.itemsize
            if size and len(records) > 1 and _is_record(variable):
                size = _padded(size // len(variable)) * len(variable)
            least += size
        # The last record's padding may be absent.
        if os.path.getsize(self._origin.seekable_path()) < least - 3:
            raise SourceError(f"{self.label} is shorter than its header says; it was cut short")

    @contextmanager
    def _opened(self) -> Iterator[Any]:
        with self._calling():
            file = self._library.Dataset(self._origin.seekable_path())
            file.set_auto_chartostring(False)
        try:
            yield file
        finally:
            with self._calling():
                file.close()

    @contextmanager
    def _calling(self, name: str | None = None) -> Iterator[None]:
        """Hold the library's lock, and report its complaints as our own."""
        label = self.label if name is None else f"variable {name!r} of {self.label}"
        with _LOCK, reading(label, ValueError, IndexError, KeyError, TypeError, AttributeError):
            yield


def _path_of(item: Any) -> str:
    """Return the name of a variable or a dimension, after that of its group."""
    return f"{item.group().path}/{item.name}".lstrip("/")


def _limit_cache(variable: Any) -> None:
    """Keep room for one chunk. A pass never goes back, and the default is 64 MB a variable."""
    shape = variable.chunking()
    if isinstance(shape, list) and variable.dtype is not str:
        variable.set_var_chunk_cache(size=math.prod(shape) * variable.dtype.itemsize)


def _unpacked_type(variable: Any) -> pa.DataType:
    if {"scale_factor", "add_offset"} & set(variable.ncattrs()):
        return pa.float64()
    return pa.from_numpy_dtype(variable.dtype.newbyteorder("="))


def _is_record(variable: Any) -> bool:
    return bool(variable.ndim and variable.get_dims()[0].isunlimited())


def _attribute_bytes(owner: Any) -> int:
    """Return the fewest bytes that a list of attributes takes in a header of version 3."""
    total = 8
    for name in owner.ncattrs():
        value = owner.getncattr(name)
        size = len(value) if isinstance(value, str | bytes) else np.asarray(value).nbytes
        total += _text_bytes(name) + 8 + _padded(size)
    return total


def _text_bytes(text: str) -> int:
    return 4 + _padded(len(text))


def _padded(size: int) -> int:
    return (size + 3) // 4 * 4
