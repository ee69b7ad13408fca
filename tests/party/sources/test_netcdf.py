import sys

import numpy as np
import pytest

from protocol.errors import SourceError
from tests.party.sources.reading import read

netCDF4, xarray = pytest.importorskip("netCDF4"), pytest.importorskip("xarray")

HOUR = 3600 * 10**6
# This is 2024-01-01T00:00Z.
NEW_YEAR = 19723 * 24 * HOUR


def add(file, name, kind, dimensions, values, **attributes):
    fill = attributes.pop("_FillValue", None)
    variable = file.createVariable(name, kind, dimensions, fill_value=fill)
    variable.setncatts(attributes)
    variable.set_auto_maskandscale(False)
    variable[:] = values


def series(path, counts, kind="f8", version="NETCDF4", **attributes):
    with netCDF4.Dataset(path, "w", format=version) as file:
        file.createDimension("time", None)
        add(file, "time", kind, ["time"], counts, **attributes)
        add(file, "x", "i2", ["time"], np.arange(len(counts)))
    return path


@pytest.fixture(params=["NETCDF3_CLASSIC", "NETCDF4"])
def stations(request, tmp_path):
    with netCDF4.Dataset(tmp_path / "stations", "w", format=request.param) as file:
        sizes = {"time": 4, "station": 2, "depth": 3, "height": 1, "letter": 4, "end": 2}
        for name, size in sizes.items():
            file.createDimension(name, size)
        add(file, "time", "i4", ["time"], range(4), units="hours since 2024-01-01", bounds="ends")
        add(file, "ends", "i4", ["time", "end"], np.zeros((4, 2)))
        add(file, "depth", "f4", ["depth"], [0.1, 10, 20])
        add(file, "name", "S1", ["station", "letter"], np.array([[*"Kiel"], [*"Ulm", ""]], "S1"))
        packing = {"scale_factor": 0.5, "add_offset": 10.0, "_FillValue": -99}
        add(file, "air", "i2", ["time", "height"], [[1], [-99], [3], [4]], **packing)
        water = np.arange(24).reshape(2, 4, 3)
        add(file, "water", "f4", ["station", "time", "depth"], water, missing_value=np.float32(15))
    return tmp_path / "stations"


@pytest.mark.parametrize("how", ["file", "xarray", "undecoded xarray"])
def test_series_are_picked_unpacked_and_masked(stations, how):
    source = stations
    if how != "file":
        source = xarray.load_dataset(stations, decode_cf=how == "xarray")
    found = read(source, key="time", where=["name=Ulm", "depth=0.1", "time<2024-01-01T03:00"])
    assert found.keys == [NEW_YEAR, NEW_YEAR + HOUR, NEW_YEAR + 2 * HOUR]
    assert found.columns == ("air", "water")
    np.testing.assert_array_equal(found.values, [[10.5, 12], [np.nan, np.nan], [11.5, 18]])
    by_index = read(source, columns="water", where=["station=0", "depth>15"])
    assert by_index.column("water") == [2, 5, 8, 11]


def test_a_series_that_is_not_picked_is_never_guessed(stations):
    found = read(stations)
    assert found.columns == ("air",)
    assert "left out: 'water'" in found.warnings
    with pytest.raises(SourceError, match=r"varies along 'station' too.*'name'"):
        read(stations, columns="water")
    with pytest.raises(SourceError, match="picks 0; 'name' has 'Kiel', 'Ulm'"):
        read(stations, where="name=Bonn")
    with pytest.raises(SourceError, match="picks 2"):
        read(stations, where="depth>1")


@pytest.mark.parametrize(
    ("units", "kind", "first", "step"),
    [
        ("days since 1900-01-01", "f8", 45290, 1 / 24),
        ("days since 2024-1-1 0:0:0", "f4", 0, 1 / 24),
        # The standard calendar's year 1 is Julian, and two days before Python's.
        ("hours since 1-1-1 00:00:0.0", "f8", (738885 + 2) * 24, 1),
        ("minutes since 2023-12-31 18:00:00 -6:00", "i4", 0, 60),
        ("seconds since 2024-01-01 00:00:00 0:00", "f4", 0, 3600),
        ("Seconds since 2024-01-01T05:30:00+0530", "u4", 0, 3600),
        ("nanoseconds since 1970-01-01T00:00:00Z", "i8", NEW_YEAR * 1000, HOUR * 1000),
    ],
)
def test_times_are_exact(tmp_path, units, kind, first, step):
    path = series(tmp_path / "a.nc", first + step * np.arange(48), kind, units=units)
    hours = [NEW_YEAR + hour * HOUR for hour in range(48)]
    assert read(path, key="time").keys == hours
    if units.startswith("days"):
        assert read(xarray.load_dataset(path), key="time").keys == hours


@pytest.mark.parametrize(
    "attributes",
    [{"units": "months since 2024-01-01"}, {"units": "days since 2024-1-1", "calendar": "360_day"}],
)
def test_a_time_that_is_no_real_instant_is_no_key(tmp_path, attributes):
    path = series(tmp_path / "a.nc", [0, 1, 2], **attributes)
    assert read(path).columns == ("x",)
    with pytest.raises(SourceError, match="cannot be a key"):
        read(path, key="time")


@pytest.mark.parametrize("version", ["NETCDF3_CLASSIC", "NETCDF4"])
def test_a_file_that_is_cut_short_is_refused(tmp_path, version):
    path = series(tmp_path / "a.nc", range(99), version=version, units="days since 2024-01-01")
    path.write_bytes(path.read_bytes()[:-4])
    with pytest.raises(SourceError, match=r"cut short|cannot read"):
        read(path)


def test_files_are_parts_and_are_read_in_batches(tmp_path):
    for part, start in enumerate([0, 300_000]):
        counts = start + np.arange(300_000)
        series(tmp_path / f"{part}.nc", counts, version="NETCDF3_CLASSIC", units="s since 1970-1-1")
    assert read(tmp_path, key="time").keys == list(range(0, 600_000 * 10**6, 10**6))


def test_groups_are_read_and_other_hdf5_is_named(tmp_path, monkeypatch):
    for dimension in ("phony_dim_0", "sample"):
        with netCDF4.Dataset(tmp_path / dimension, "w") as file:
            group = file.createGroup("mast")
            group.createDimension(dimension, 3)
            add(group, "wind", "f8", [dimension], [1, 2, 4])
    assert read(tmp_path / "sample").column("mast/wind") == [1, 2, 4]
    with pytest.raises(SourceError, match="is HDF5, which corrwire does not read"):
        read(tmp_path / "phony_dim_0")
    monkeypatch.setitem(sys.modules, "netCDF4", None)
    with pytest.raises(SourceError, match=r"NetCDF 4.*corrwire\[netcdf\]"):
        read(tmp_path / "sample")


def test_a_data_array_is_rows_by_columns_unless_an_option_names_its_parts():
    values = np.arange(6.0).reshape(3, 2)
    array = xarray.DataArray(values, {"step": [5, 6, 7], "site": ["a", "b"]}, name="wind")
    assert read(array).values.tolist() == values.tolist()
    found = read(array, key="step", where={"site": "b"})
    assert (found.keys, found.column("wind")) == ([5, 6, 7], [1, 3, 5])
