import datetime
import decimal
import gzip
import io
import json
import os
import pickle
import sys
import threading
import wave

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.feather
import pyarrow.parquet
import pytest
from numpy.testing import assert_array_equal
from scipy.io import wavfile

from party.sources import base
from party.sources.base import KeyRange
from party.sources.files import streams
from party.sources.rows import matrix_source
from protocol.errors import SourceError
from tests.party.sources.reading import gathered, opened, read

FRAME = pd.DataFrame(
    {
        "time": pd.date_range("2024-03-01", periods=40, freq="h"),
        "site": pd.Categorical(["a", "b"] * 20),
        "x": [np.nan, *np.arange(39) / 8],
        "y": pd.array([3, None, *range(38)], dtype="Int64"),
    }
)
VALUES = FRAME[["x", "y"]].to_numpy(dtype=float, na_value=np.nan)
KEYS = [(1709251200 + 3600 * n) * 10**6 for n in range(40)]


def saved(method, **options):
    def save(path):
        getattr(FRAME, method)(path, **options)
        return path

    return save


SOURCES = {
    "pandas": lambda path: FRAME,
    "pandas index": lambda path: FRAME.set_index("time"),
    "polars": lambda path: pl.from_pandas(FRAME),
    "polars lazy": lambda path: pl.from_pandas(FRAME).lazy(),
    "arrow": lambda path: pa.table(FRAME),
    "arrow batch": lambda path: pa.table(FRAME).to_batches()[0],
    "records": lambda path: pa.table(FRAME).to_pylist(),
    "dict": lambda path: pa.table(FRAME).to_pydict(),
    "text stream": lambda path: io.StringIO(FRAME.to_csv()),
    "parquet stream": lambda path: io.BytesIO(FRAME.to_parquet()),
    "a.parquet": saved("to_parquet", row_group_size=7),
    "a.feather": saved("to_feather"),
    "a.xlsx": saved("to_excel", startrow=2, startcol=1),
    "a.jsonl": saved("to_json", orient="records", lines=True, date_format="iso"),
    "a.jsonl.gz": saved("to_json", orient="records", lines=True, date_format="iso"),
    "a.json": saved("to_json", orient="records", date_format="iso", indent=1),
}


@pytest.mark.parametrize("kind", SOURCES)
def test_every_kind_of_table_gives_the_same_rows(tmp_path, kind):
    rows = read(SOURCES[kind](tmp_path / kind), key="time")
    assert (rows.columns, rows.keys, rows.warnings) == (("x", "y"), KEYS, "")
    assert_array_equal(rows.values, VALUES)
    chosen = read(SOURCES[kind](tmp_path / kind), where="site=b", columns="x")
    assert_array_equal(chosen.values, VALUES[1::2, :1])


@pytest.mark.parametrize(
    "source",
    [
        [1, None, 3],
        (1.0, np.nan, 3.0),
        np.ma.masked_equal([1, 2, 3], 2),
        np.array([1, np.nan, 3], dtype=">f4"),
        np.array(["1", "NA", "3"]),
        np.array([(1.0,), (np.nan,), (3.0,)], dtype=[("x", "f8")]),
        pd.Series([1, "n/a", 3.0]),
        pd.Series([1, None, 3], dtype="float16"),
        pl.Series([1, None, 3]),
        pl.Series([1, None, 3], dtype=pl.Int128),
        pa.chunked_array([[1], [None, 3]]),
        pa.RunEndEncodedArray.from_arrays([1, 2, 3], [1, None, 3]),
        pa.array([decimal.Decimal("1.00"), None, decimal.Decimal("3.00")]),
    ],
    ids=lambda source: type(source).__name__,
)
def test_one_column_in_any_container(source):
    assert_array_equal(read(source).values, [[1], [np.nan], [3]])
    assert_array_equal(read(source, missing=3).values, [[1], [np.nan], [np.nan]])


def test_a_float64_array_is_not_copied():
    values = np.arange(30.0).reshape(10, 3)
    for options in ({}, {"columns": [1, 2], "from_": 4}):
        assert np.shares_memory(next(opened(values, **options).chunks()).values, values)


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        (np.zeros((2, 2, 2)), "shape"),
        (np.zeros(3, complex), "real numbers"),
        (np.zeros((0, 2)), "no rows"),
        ([[1, 2], [3]], "same length"),
        (None, "NoneType"),
        (FRAME[:0], "no rows"),
        ({"a": pd.Series([1, 2]), "b": pd.Series([1, 2], index=[1, 0])}, "different indexes"),
        (pd.DataFrame({"x": [1, 2, "oops", 4]}), "row 2 .*'oops'"),
        (pd.DataFrame({"x": [1, np.inf]}), "row 1 .*infinite"),
        ("no-such-file.csv", "does not exist"),
        ("no-such-*.csv", "no files"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_unusable_sources_are_refused(source, cause):
    with pytest.raises(SourceError, match=cause):
        read(source)


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("dtype", ["<f8", ">i2", "f2"])
def test_npy_in_chunks(tmp_path, monkeypatch, order, dtype):
    monkeypatch.setattr(base, "CHUNK_CELLS", 1)
    values = np.asarray(np.arange(9000).reshape(-1, 3) % 2003, dtype, order=order)
    np.save(path := tmp_path / "a.npy", values)
    assert_array_equal(read(path, columns=[2, 0]).values, values[:, [2, 0]])
    assert_array_equal(opened(path).take([2999, 5]), values[[2999, 5]])
    assert read(path, key=0, to=7, duplicates="first").keys == list(range(7))
    path.write_bytes(path.read_bytes()[:-1])
    with pytest.raises(SourceError, match="cut short"):
        read(path)


def test_a_long_matrix_has_parts_that_are_light_to_pickle(tmp_path, monkeypatch):
    monkeypatch.setattr(matrix_source, "PART_CELLS", 1000)
    np.save(path := tmp_path / "a.npy", values := np.arange(9500.0))
    for source in (values, path):
        pickles = [pickle.dumps(part) for part in opened(source, from_=7).parts()]
        assert (len(pickles), max(map(len, pickles)) < values.nbytes / 5) == (10, True)
        parts = [gathered(pickle.loads(data)).values[:, 0] for data in pickles]
        assert_array_equal(np.concatenate(parts), values[7:])


@pytest.mark.parametrize("dtype", ["u1", "i2", "i4", "f4", "f8"])
def test_wav(tmp_path, dtype):
    values = np.arange(200).reshape(-1, 2).astype(dtype)
    wavfile.write(path := tmp_path / "a.wav", 8000, values)
    assert read(path).columns == ("left", "right")
    assert_array_equal(read(path, columns=["1", "left"]).values, values[:, ::-1])


def test_wav_of_24_bits(tmp_path):
    values = [-(2**23), -1, 0, 2**23 - 1]
    with wave.open(str(path := tmp_path / "a.wav"), "wb") as file:
        file.setparams((1, 3, 8000, 0, "NONE", ""))
        file.writeframes(b"".join(value.to_bytes(3, "little", signed=True) for value in values))
    assert read(path).column("0") == values


def test_sheets(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Read me first"])
    for name, last in (("Spring", "2,5"), ("Autumn", "oops")):
        sheet = book.create_sheet(name)
        day = datetime.date(2024, 3, 1)
        for row in (
            ["Gauges"],
            [],
            ["day", "x"],
            [None, "m"],
            [day, 1.234],
            [],
            [day, 7],
            [day, last],
        ):
            sheet.append(row)
    book.save(path := tmp_path / "a.xlsx")
    assert read(path).column("x") == read(path, sheet=2).column("x") == [1.234, 7, 2.5]
    assert "'Spring' is read" in read(path).warnings
    with pytest.raises(SourceError, match="sheet 'Autumn', row 8, column 'x'"):
        read(path, sheet="autumn")
    with pytest.raises(SourceError, match="no sheet 'Winter'"):
        read(path, sheet="Winter")


@pytest.mark.usefixtures("small_blocks")
def test_json_fields_may_nest_and_change_type(write):
    records = [{"x": n, "wind": {"speed": n / 2}} for n in range(400)]
    records[300] = {"x": "300.5", "wind": None}
    lines = [json.dumps(record) for record in records]
    rows = read(write("\n".join(lines)))
    assert rows.columns == ("x", "wind.speed")
    assert_array_equal(rows.values[299:302], [[299, 149.5], [300.5, np.nan], [301, 150.5]])
    with pytest.raises(SourceError, match="line 401 is not valid JSON"):
        read(write("\n".join([*lines, '{"x": 1', lines[0]])))


@pytest.mark.parametrize(
    "start", [b"PAR1\x15", b"\x93NUMPY", b"RIFF....WAVE", b"PK\x03\x04", b"ARROW1"]
)
def test_a_damaged_file_is_one_clear_error(write, start):
    with pytest.raises(SourceError, match="cannot read"):
        read(write(start + b"\x01" * 50))


@pytest.mark.long_after_first
@pytest.mark.usefixtures("small_blocks")
@pytest.mark.parametrize(
    # From Python 3.12 gzip reads 128 KiB ahead, so the pipe must remember more than that.
    ("pack", "rows", "memory"),
    [(bytes, 5000, 60_000), (gzip.compress, 50_000, 400_000)],
)
def test_standard_input(monkeypatch, pack, rows, memory):
    monkeypatch.setattr(streams, "PIPE_MEMORY", memory)
    values = np.random.default_rng(0).normal(size=rows)
    data = pack("\n".join(["x", *map(str, values)]).encode())
    assert len(data) > memory
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(data)))
    source = opened("-")
    assert not source.repeatable
    assert gathered(source).column("x") == values.tolist()


def test_a_pipe_that_stays_open_gives_the_rows_that_it_has():
    reader, writer = os.pipe()
    os.write(writer, b"x\n" + b"".join(b"%d\n" % n for n in range(100)))
    giving_up = threading.Timer(20, os.close, [writer])
    giving_up.start()
    with open(reader, "rb") as stream:
        assert opened(stream).take([99]).tolist() == [[99]]
    assert giving_up.is_alive()
    giving_up.cancel()
    os.close(writer)


@pytest.mark.parametrize("method", ["to_csv", "to_parquet"])
def test_a_folder_or_glob_is_one_source(tmp_path, write, method):
    write("", "_SUCCESS"), write("notes", "README.txt")
    for number, part in ((2, FRAME[:15]), (9, FRAME[:0]), (10, FRAME[15:].iloc[:, ::-1])):
        getattr(part, method)(tmp_path / f"part-{number}.{method[3:]}", index=False)
    for spec in (tmp_path, f"{tmp_path}/part-*"):
        assert_array_equal(read(spec).values, VALUES)
    parts = [pickle.loads(pickle.dumps(part)) for part in opened(tmp_path, key="time").parts()]
    assert [part.count_rows() for part in parts] == [15, 0, 25]
    assert gathered(parts[2]).keys == KEYS[15:]


def test_hive_folders_add_a_column(tmp_path, write):
    write("x\n1\n2\n", "year=2023/a.csv"), write("x\n3\n4\n", "year=2024/a.csv")
    assert read(tmp_path, where="year=2024").values.tolist() == [[3], [4]]


def test_a_key_shared_by_two_parts_is_found(tmp_path, write):
    write("k,x\n1,0\n5,0\n", "a.csv"), write("k,x\n2,0\n6,0\n", "b.csv")
    opened(tmp_path, key="k").check_keys_across([KeyRange(1, 5), KeyRange(2, 6)])
    write("k,x\n6,0\n9,0\n", "c.csv")
    with pytest.raises(SourceError, match=r"k=6 is repeated.*b\.csv, line 3.*c\.csv, line 2"):
        opened(tmp_path, key="k").check_keys_across(
            [KeyRange(1, 5), KeyRange(2, 6), KeyRange(6, 9)]
        )


def test_dask_partitions_are_parts():
    import dask.array
    import dask.dataframe

    frame = opened(dask.dataframe.from_pandas(FRAME, npartitions=4), key="time")
    array = opened(dask.array.from_array(VALUES, chunks=(10, 1)))
    for source in (frame, array):
        assert_array_equal(gathered(source).values, VALUES)
        part = source.parts()[1]
        assert part.count_rows() == 10
        bound = pickle.loads(pickle.dumps(part.with_data))(part.delayed.compute())
        assert_array_equal(gathered(bound).values, VALUES[10:20])
    twice = opened(dask.dataframe.from_pandas(FRAME, npartitions=2), key="site")
    with pytest.raises(SourceError, match="repeated"):
        twice.check_keys_across([KeyRange(0, 1)] * 2)
