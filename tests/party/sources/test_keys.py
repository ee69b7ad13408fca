import hashlib
import io
import struct
import uuid
from datetime import UTC, datetime

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from party.sources import base, table
from party.sources.cells.hashing import hash_texts
from protocol.errors import CorrwireError, SourceError
from tests.party.sources.reading import opened, read


def mix(purpose, word):
    """docs/wire-format-keys.md, in plain integers."""
    digest = hashlib.sha256(f"corrwire/1/key/{purpose}/0".encode()).digest()
    z = (int.from_bytes(digest[:8], "big") + word * 0x9E3779B97F4A7C15) % 2**64
    z = (z ^ z >> 30) * 0xBF58476D1CE4E5B9 % 2**64
    z = (z ^ z >> 27) * 0x94D049BB133111EB % 2**64
    return z ^ z >> 31


def signed(word):
    return word - (word >> 63 << 64)


def text_key(text):
    data = text.encode()
    word = mix("text", len(data))
    for start in range(0, len(data), 8):
        word = mix("text", word ^ int.from_bytes(data[start : start + 8], "little"))
    return signed(word)


def keys(*columns, names="k", **options):
    frame = dict(zip(names.split(","), columns, strict=True)) | {"x": [1.0] * len(columns[0])}
    return read(frame, key=names, **options).keys


def micros(*parts):
    return int(datetime(*parts, tzinfo=UTC).timestamp()) * 10**6


@pytest.mark.long
@given(st.lists(st.text(), min_size=1))
def test_the_hash_is_the_specified_one(texts):
    assert hash_texts(pa.array(["before", *texts])[1:]).tolist() == list(map(text_key, texts))


def test_each_cell_has_one_form_whatever_its_neighbours():
    half = signed(mix("fraction", int.from_bytes(struct.pack(">d", 0.1), "big")))
    forms = {
        " 007": 7,
        "+7.00": 7,
        "1e+05": 100_000,
        "-9223372036854775808": -(2**63),
        "9007199254740993.0": 2**53 + 1,
        "18446744073709551615": text_key("18446744073709551615"),
        "0.10": half,
        "12e34": text_key("12e34"),
        "Zu\u0308rich": text_key("Zürich"),
        "2024-03-31": micros(2024, 3, 31),
        "31 March 2024": micros(2024, 3, 31),
    }
    for cell, word in forms.items():
        assert keys([cell]) == [word], cell
        assert keys(["a", "b", "NA", cell])[3] == word, cell
        assert keys(["1", "2", "3", cell])[3] == word, cell
    assert keys(np.float32([0.1, 7])) == keys([0.1, 7.0]) == [half, 7]
    assert keys(np.uint64([2**64 - 1, 7])) == [forms["18446744073709551615"], 7]
    assert keys(pa.array([uuid.UUID(int=5).bytes], pa.uuid())) == [text_key(str(uuid.UUID(int=5)))]
    assert keys([b"\xff\x01", b"ab"]) == [text_key("ff01"), text_key("ab")]
    assert keys(["1,234.0", "12,345,678"]) == [1234, 12345678]
    pair = mix("tuple", mix("tuple", mix("tuple", 2) ^ text_key("a") % 2**64) ^ 7)
    assert keys(["a"], ["7.0"], names="site,n") == [signed(pair)]


@pytest.mark.parametrize(
    ("cell", "options"),
    [
        ("2024-03-31T14:05:00Z", {}),
        ("2024-03-31 14:05", {}),
        ("2024-03-31T15:05:00.000000000+01:00", {}),
        ("2024-03-31 09:05:00 -0500", {}),
        ("2024/3/31 14:05:00 UTC", {}),
        ("31/03/2024 14:05", {}),
        ("31.03.24 14.05.00", {}),
        ("3/31/2024 2:05 PM", {}),
        ("Sun, 31 Mar 2024 14:05:00 GMT", {}),
        ("March 31st, 2024 2:05pm", {}),
        ("31/Mar/2024:14:05:00 +0000", {}),
        ("20240331T140500Z", {}),
        (202403311405, {"date_order": "ymd"}),
        ("2024-03-31 16:05", {"timezone": "Europe/Paris"}),
        ("2024-03-31 10:35", {"timezone": "-03:30"}),
        ("2024-03-31T14:05Z", {"timezone": "Europe/Paris"}),
        (datetime(2024, 3, 31, 14, 5), {}),
        (pd.Timestamp("2024-03-31 10:05", tz="America/New_York"), {}),
        (1711893900, {"epoch": "s"}),
        ("1711893900000000001", {"epoch": "ns"}),
        (45382.586805555555, {"epoch": "excel"}),
    ],
)
def test_one_instant_in_many_spellings(cell, options):
    assert keys([cell], **options) == [micros(2024, 3, 31, 14, 5)]


def test_columns_that_form_a_time():
    instant = [micros(1998, 3, 31, 14, 5)]
    assert keys([98], [3], [31], [14], [5], names="YY,MM,DD,hh,mm") == instant
    assert keys([5], [14], [31], [3], [1998], names="mm,hh,DD,MM,YY") == instant
    assert keys([1998], [3], [31], [14], [5], names="0,1,2,3,4") == instant
    assert keys(["31/03/1998"], ["15:05"], names="date,time", timezone="+01:00") == instant
    assert keys(["1998-03-31"], [14], [5], names="date,hour,minute") == instant
    whole = keys(["a"], ["1998-03-31"], names="site,date")
    assert keys(["a"], [1998], [3], [31], names="site,year,month,day") == whole
    with pytest.raises(SourceError, match=r"\(2023, 2, 29\) is not a date"):
        keys([2023], [2], [29], names="year,month,day")


def test_the_order_of_day_and_month_is_never_guessed():
    days = [f"03/04/2024 {n // 60:02}:{n % 60:02}" for n in range(1200)]
    with pytest.raises(SourceError, match=r"ambiguous throughout.*--date-order dmy or mdy"):
        keys(days)
    assert keys(days, date_order="mdy")[0] == micros(2024, 3, 4)
    assert keys([*days, "13/04/2024 00:00"])[0] == micros(2024, 4, 3)
    with pytest.raises(SourceError, match=r"row 1,201 .*'04/13/2024' is not a time"):
        keys([*days, "13/04/2024", "04/13/2024"], date_order="dmy")


def test_a_short_year_may_come_first():
    days = [f"24/03/{day:02}" for day in range(1, 20)]
    with pytest.raises(SourceError, match=r"ambiguous throughout.*ymd"):
        keys(days)
    assert keys(days, date_order="ymd")[1] == micros(2024, 3, 2)


def test_a_missing_number_spares_the_key_unless_it_is_named(write):
    path = write("k,x\n98,99\n99,1\n100,2\n")
    assert read(path, key="k", missing=99).keys == [98, 99, 100]
    assert read(path, key="k", missing="k=99").keys == [98, 100]
    path = write("k,x\nNA,1\nunknown,2\nFR,3\nDE,4\n")
    assert read(path, key="k", missing="unknown").column("x") == [1, 3, 4]


def test_rows_with_no_key_are_left_out_with_a_warning(write):
    rows = read(write("k,x\n1,1\n,2\nNA,3\n4,4\n"), key="k")
    assert rows.keys == [1, 4]
    assert "no key are left out (2)" in rows.warnings


LONG = "t,site,x\n" + "".join(
    f"2024-03-{13 + n // 2} 00:00:0{n % 3},{'ab'[n % 2]},{n}\n" for n in range(8)
)


@pytest.mark.parametrize(
    ("options", "kept"),
    [
        ({"where": "site=b"}, [1, 3, 5, 7]),
        ({"where": {"x": [2.0, 5]}}, [2, 5]),
        ({"where": ["site != b", "x>=2", "x<6"]}, [2, 4]),
        ({"where": "t>15/03/2024 12:00"}, [6, 7]),
        ({"where": "site=a", "from_": 1, "to": 3}, [2, 4]),
        ({"key": "t", "from_": "2024-03-14", "to": "2024-03-16"}, [2, 3, 4, 5]),
        ({"key": "x", "from_": 5.5}, [6, 7]),
        ({"key": "site", "from_": "b", "duplicates": "first"}, [1]),
        ({"key": "t", "every": "1d"}, [0.5, 2.5, 4.5, 6.5]),
        ({"key": "x", "every": 4, "duplicates": "first"}, [0, 2, 6]),
    ],
)
def test_selection(write, options, kept):
    assert read(write(LONG), columns="x", **options).column("x") == kept


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"where": "site=c"}, "none of the 8 rows"),
        ({"where": "site"}, "COL=VALUE"),
        ({"where": "x>a"}, "holds numbers"),
        ({"from_": "2024-03-14"}, "counts rows"),
        ({"key": "t", "to": "soon"}, "holds times"),
        ({"key": "t", "every": 5}, "needs a unit"),
        ({"key": "site", "every": "1h"}, "needs a key that is a time"),
        ({"key": "site"}, r"site=\w is repeated \(.*line \d and line \d\).*--duplicates"),
    ],
)
def test_selections_that_cannot_work(write, options, cause):
    with pytest.raises(CorrwireError, match=cause):
        read(write(LONG), **options)


@pytest.mark.long
@pytest.mark.usefixtures("small_memory", "small_blocks")
@pytest.mark.parametrize("order", ["rising", "falling", "shuffled", "sparse"])
@pytest.mark.parametrize("piped", [False, True])
def test_a_repeat_is_found_among_more_keys_than_fit_in_memory(write, order, piped):
    ids = {
        "rising": np.arange(5000),
        "falling": np.arange(5000)[::-1],
        "shuffled": np.random.default_rng(0).permutation(5000),
        "sparse": np.random.default_rng(0).permutation(5000) << 25 | np.arange(5000) % 2,
    }[order].tolist()

    def source(ids):
        text = "k,x\n" + "".join(f"{key},1\n" for key in ids)
        return io.StringIO(text) if piped else write(text)

    assert read(source([*ids, -1, 9000]), key="k").keys == [*ids, -1, 9000]
    for place in (0, 2500, 4999):
        with pytest.raises(SourceError, match=f"k={ids[place]} is repeated"):
            read(source([*ids, ids[place]]), key="k")


def test_a_repeat_is_found_by_a_pass_that_stops_early():
    with pytest.raises(SourceError, match="k=1 is repeated"):
        list(opened({"k": [1, 2, 1, 3], "x": [1.0] * 4}, key="k").between(0, 3))


@pytest.mark.usefixtures("small_memory")
@pytest.mark.parametrize("how", ["first", "mean"])
def test_merging_on_disk_agrees_with_pandas(monkeypatch, how):
    monkeypatch.setattr(base, "CHUNK_CELLS", 1)
    monkeypatch.setattr(table, "FEWEST_ROWS", 1)
    rng = np.random.default_rng(1)
    frame = pd.DataFrame({"k": rng.integers(-900, 900, 6000), "x": rng.normal(size=6000)})
    frame["y"] = frame.x.where(frame.x > 0)
    firsts = frame.drop_duplicates("k").set_index("k").sort_index()
    expected = firsts if how == "first" else frame.groupby("k").mean()
    rows = read(frame, key="k", duplicates=how)
    assert rows.keys == expected.index.tolist()
    assert_allclose(rows.values, expected, atol=1e-14)
