"""Lines that are not rows, headers that do not fit, words in numbers, and fault codes."""

import numpy as np
import openpyxl
import pandas as pd
import pytest

from party.sources import base, table
from protocol.errors import SourceError
from tests.party.sources.reading import opened, read

X = (15 + 4 * np.random.default_rng(0).standard_normal(120)).round(2).tolist()
TIMES = pd.date_range("2024-01-08", periods=120, freq="h").strftime("%Y-%m-%d %H:%M").tolist()
TIMED = ["time,x", *map("{},{}".format, TIMES, X)]
NAMED = ["land,x", *(f"land {row},{x}" for row, x in enumerate(X))]
BARE = ["x", *map(str, X)]
SUM, HALF = round(sum(X), 2), round(sum(X[:60]), 2)


def joined(lines, at=None, *extra):
    at = len(lines) if at is None else at
    return "\n".join([*lines[:at], *extra, *lines[at:]]) + "\n"


def sheet(path, text):
    book = openpyxl.Workbook()
    for line in text.splitlines():
        cells = pd.Series(line.split(","), dtype=object)
        book.active.append(
            pd.to_numeric(cells, errors="coerce").astype(object).fillna(cells).tolist()
        )
    book.save(path)
    return path


LEFT_OUT = {
    "total under any word": (joined(TIMED, None, f"Insgesamt 2024,{SUM}"), "line 122"),
    "total under none": (joined(TIMED, None, f",{SUM}"), "line 122"),
    "total of named rows": (joined(NAMED, None, f"World,{SUM}"), "line 122"),
    "total of a bare column": (joined(BARE, None, str(SUM)), "line 122"),
    "subtotal": (joined(TIMED, 61, f"2024-01 Total,{HALF}"), "line 62"),
    "subtotal under any word": (joined(TIMED, 61, f"Woche 2,{HALF}"), "line 62"),
    "subtotal under none": (joined(TIMED, 61, f",{HALF}"), "line 62"),
    "subtotal of named rows": (joined(NAMED, 61, f"North total,{HALF}"), "line 62"),
    "total under a year": (joined(TIMED, None, f"2024,{SUM}"), "line 122"),
    "summary": (joined(TIMED, None, "", "Statistic,Value", "Min,3", "Std dev,4"), "123 to 125"),
    "summary of named rows": (joined(NAMED, None, "Average,15", "Maximum,23"), "122 to 123"),
    "wider summary": (joined(TIMED, None, "", "Mean,15,C", "N,120,-"), "123 to 124"),
    "legend": (joined(NAMED, None, "", "x,height", "Source: the survey"), "123 to 124"),
    "remark": (joined(TIMED, 50, "Battery changed"), "line 51"),
    "padded remark": (joined(TIMED, 50, "Battery changed,"), "line 51"),
    "rule": (joined(NAMED, 50, "-----"), "line 51"),
    "header": (joined(NAMED, 50, "land,x"), "line 51"),
    "restart": (joined(["Logger 7", *TIMED], 50, "Logger 7", "time,x"), "51 to 52"),
}


@pytest.mark.long_after_first
@pytest.mark.parametrize("case", LEFT_OUT)
@pytest.mark.parametrize("kind", ["csv", "xlsx"])
def test_a_line_that_is_no_row_is_left_out_and_named(write, tmp_path, case, kind):
    text, lines = LEFT_OUT[case]
    path = write(text) if kind == "csv" else sheet(tmp_path / "a.xlsx", text)
    for options in [{}, {"key": "time"}][: 1 + ("time,x" in text)]:
        rows = read(path, columns="x", **options)
        assert rows.column("x") == X
        assert lines in rows.warnings
        assert opened(path, **options).count_rows() == 120


@pytest.mark.usefixtures("small_blocks")
@pytest.mark.parametrize("line", ["Total,99999", "time,x", "Battery changed,", "door opened"])
def test_such_a_line_is_found_far_below_the_first_rows(write, line):
    lines = ["time,x", *(f"{1_700_000_000 + row},{row % 7}.5" for row in range(1500))]
    path = write(joined(lines, 1300, line))
    assert (len(read(path, columns="x").values), opened(path).count_rows()) == (1500, 1500)


@pytest.mark.parametrize("line", ["2024-01-10 01:30,Battery changed", "ERROR", "2024-01-1"])
def test_what_may_stand_for_a_row_is_left_out_only_with_a_key(write, line):
    path = write(joined(TIMED, 50, line))
    assert read(path, key="time").column("x") == X
    with pytest.raises(SourceError, match=r"line 51.*shift"):
        read(path)


def test_many_such_lines_are_refused(write):
    lines = [text for line in TIMED for text in (line, "door opened")]
    with pytest.raises(SourceError, match=r"too many lines.*line 5,"):
        read(write(joined(lines[:1] + lines[2:])), key="time")


def test_a_last_time_number_or_object_that_is_cut(write):
    rows = read(write(joined(TIMED) + "2024-01-1"))
    assert (rows.column("x"), "line 122" in rows.warnings) == (X, True)
    assert read(write(joined(TIMED) + '"2024-02-01 00:00","1')).column("x") == X
    lines = [f"{time},{1000 + x}" for time, x in zip(TIMES, X, strict=True)]
    assert len(read(write(joined(lines) + "2024-02-01 00:00,10")).values) == 120
    rows = read(write('{"x": 1}\n{"x": 2}\n{"x": 3'))
    assert (rows.column("x"), "line 3" in rows.warnings) == ([1, 2], True)


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (joined(NAMED, None, "Max,14"), {}),
        (joined(NAMED, None, "China,900"), {}),
        (joined(NAMED, 50, "Total,14"), {}),
        (joined(TIMED, None, f"2024-02-01 00:00,{SUM}"), {}),
        (joined(TIMED, None, f"Total,{SUM}"), {"footer": 0}),
    ],
)
def test_a_row_that_only_resembles_a_total_stays(write, text, options):
    rows = read(write(text), **options)
    assert (len(rows.values), "left out" in rows.warnings) == (121, False)


@pytest.mark.parametrize("kind", ["csv", "xlsx"])
@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("id,closed", lambda row: f"a{row},{TIMES[row] if row % 7 else 'ongoing'}"),
        ("id,closed", lambda row: f"{row},{TIMES[row] if row < 118 else ''}"),
        ("time", lambda row: TIMES[row] if row % 7 else "pending"),
        ("time", lambda row: TIMES[row] if row % 17 else ""),
        ("chromosome", lambda row: row // 5 if row < 110 else "XY"[row // 115]),
        ("figure", lambda row: ["minimum", "median", "maximum"][row % 3]),
    ],
)
def test_words_and_blanks_beside_numbers_are_no_totals(write, tmp_path, kind, header, cells):
    text = joined([f"{header},x", *(f"{cells(row)},{x}" for row, x in enumerate(X))])
    rows = read(write(text) if kind == "csv" else sheet(tmp_path / "a.xlsx", text), columns="x")
    assert (rows.column("x"), rows.warnings) == (X, "")


def test_a_phrase_that_is_named_as_missing_is_no_event(tmp_path):
    path = sheet(tmp_path / "a.xlsx", joined(TIMED, 50, "2024-01-10 01:30,not measured"))
    rows = read(path, missing="not measured")
    assert (len(rows.values), rows.warnings) == (121, "")


@pytest.mark.parametrize("values", [[SUM, *X], [*X[:60], HALF, *X[60:], round(SUM - HALF, 2)]])
def test_a_sum_that_is_kept_in_any_kind_of_table_is_a_doubt(values):
    assert f"--missing {max(values)} [totals]" in read({"x": values}).warnings


@pytest.mark.parametrize(
    ("header", "first", "column", "warned"),
    [
        ("time,x", TIMES, 0, True),
        ("ts,x", range(1_700_000_000, 1_700_000_120), 0, True),
        ("w,x", TIMES, 1, False),
        ("w,x", range(1, 121), 1, False),
        ("id,x", range(1, 121), 1, True),
    ],
)
def test_one_name_short_is_r_only_after_row_labels(write, header, first, column, warned):
    rows = read(write(joined([header, *map("{},{},{}".format, first, X, X[::-1])])), columns="x")
    assert rows.column("x") == [X, X[::-1]][column]
    assert rows.warnings.endswith("[column-names]") == warned


def test_more_cells_from_part_way_are_refused(write):
    lines = [*TIMED[:31], *(f"{line},3.3" for line in TIMED[31:])]
    with pytest.raises(SourceError, match="from line 32: the header has 2 names"):
        read(write(joined(lines)))


def test_headers_of_several_lines(write):
    rows = list(map("{},{},{}".format, TIMES, X, X[::-1]))
    one = write(joined(["Ticker,A,A", "Price,Close,Open", "Date,,", *rows]))
    assert read(one, key="Date", columns="Close").warnings == ""
    assert read(one, key="Date").columns == ("Close", "Open")
    two = write(
        joined(["Price,Close,Close,Open", "Ticker,A,B,A", "Date,,,", *(f"{r},1" for r in rows)])
    )
    assert read(two, key="Date", columns="Close B").column("Close B") == X[::-1]
    top = ["LOCATION,Town,-,USA,TMY,1,40,-105,-7.0,1600", "DATA PERIODS,1,1,Data,Sunday,1/1,12/31"]
    epw = write(joined([*top, *(f"2019,1,1,{n + 1},0,?9,{X[n]},3" for n in range(24))]))
    found = read(epw, key="year,month,day,hour", columns="6")
    assert (found.column("dry_bulb"), found.keys[0]) == (X[:24], (1546300800 + 8 * 3600) * 10**6)


@pytest.mark.parametrize(
    "spell",
    [
        "{} °C".format,
        "{}kWh".format,
        "{} µg/m3".format,
        "EUR {}".format,
        "'{}".format,
        "{} m s-1".format,
        lambda x: f"{x}\u00a0hPa".replace(".", ","),
    ],
)
def test_a_unit_in_every_cell(write, spell):
    values = [round(x - 15, 2) for x in X]
    cells = list(map(spell, values))
    for lines in (["x", *cells], ["time;x;span", *map("{};{};1 Hr".format, TIMES, cells)]):
        rows = read(write(joined(lines)))
        assert (rows.columns, rows.column("x"), rows.warnings) == (("x",), values, "")


@pytest.mark.parametrize(("usual", "odd"), [("{} W", "1.2 kW"), ("{}K", "950"), ("{} °C", "70 °F")])
def test_mixed_units_are_an_error(write, usual, odd):
    lines = ["time,x", *(f"{time},{usual.format(x)}" for time, x in zip(TIMES, X, strict=True))]
    with pytest.raises(SourceError, match=r"line 122.*one unit"):
        read(write(joined(lines, None, f"2024-02-01 00:00,{odd}")))


def test_states_are_missing_among_numbers_only(write):
    rows = read(write("x,mode\n1,unknown\nunavailable,unknown\nUnknown,unknown\n4,unknown\n"))
    np.testing.assert_array_equal(rows.values, [[1], [np.nan], [np.nan], [4]])
    assert not rows.warnings


@pytest.mark.parametrize(
    ("codes", "named"),
    [
        ([85] * 9 + [-127] * 9, [-127, 85]),
        ([6553.5] * 2 + [70000], [6553.5]),
        ([-40] * 600, [-40]),
        ([85], []),
        ([34] * 9, []),
    ],
)
def test_any_far_pile_is_named_however_the_rows_are_cut(monkeypatch, write, codes, named):
    monkeypatch.setattr(base, "CHUNK_CELLS", 1)
    monkeypatch.setattr(table, "FEWEST_ROWS", 1)
    rng = np.random.default_rng(0)
    values = np.concatenate([rng.normal(15, 4, 2000), codes])
    for ordered in (values, rng.permutation(values)):
        warnings = read({"x": ordered}).warnings.splitlines()
        assert [float(text.split()[-2]) for text in warnings] == named


def test_heavy_tails_and_categories_are_no_fault_codes():
    rng = np.random.default_rng(0)
    rain = (rng.exponential(2, 5000) * (rng.random(5000) < 0.04)).round(1)
    columns = {"rain": rain, "t": rng.standard_t(1, 5000), "kind": rng.choice([1, 2, 3, 50], 5000)}
    assert not read(columns).warnings


@pytest.mark.usefixtures("small_blocks")
def test_inch_marks_among_notes_of_many_lines(write):
    notes = ['"iced,\n""6"" thick""\n"' if row % 9 else '6" of snow' for row in range(120)]
    path = write(joined(["time,note,x", *map("{},{},{}".format, TIMES, notes, X)]))
    assert read(path, key="time").column("x") == X
