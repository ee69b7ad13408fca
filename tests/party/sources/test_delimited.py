import bz2
import gzip
import io
import lzma
import zipfile

import numpy as np
import pyarrow as pa
import pytest
from numpy.testing import assert_array_equal

from party.sources.base import NoRowsError
from protocol.errors import OptionError, SourceError
from tests.party.sources.reading import opened, read

NAN = float("nan")
HEADER = ["time", "site", "depth", "flow"]
ROWS = [
    [f"2024-03-{1 + n // 24:02}T{n % 24:02}:00", "Zürich", f"{n * 40.25 - 90}", f"{n * 7 % 11}"]
    for n in range(300)
]
VALUES = [[float(row[2]), float(row[3])] for row in ROWS]


def table(separator=",", header=HEADER, number=str, cell=str, end="\n"):
    rows = [[*row[:2], number(row[2]), row[3]] for row in ROWS]
    return "".join(separator.join(map(cell, row)) + end for row in [header, *rows] if row)


def inserted(line, at, text=None):
    lines = (text or table()).splitlines(keepends=True)
    return "".join([*lines[:at], line, *lines[at:]])


def grouped(thousands, decimal):
    return lambda text: f"{float(text):,}".translate({ord(","): thousands, ord("."): decimal})


def zipped(text):
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        archive.writestr("inner.csv", text)
    return file.getvalue()


TWINS = {
    "clean": table(),
    "bom": table().encode("utf-8-sig"),
    "utf-16": table("\t").encode("utf-16"),
    "utf-16 unmarked": table().encode("utf-16-be"),
    "utf-32": table().encode("utf-32"),
    "cp1252": table().encode("cp1252"),
    "gzip": gzip.compress(table().encode()),
    "bzip2": bz2.compress(table().encode(), 3),
    "xz": lzma.compress(table().encode()),
    "zstd": pa.compress(table().encode(), "zstd", asbytes=True),
    "zip": zipped(table()),
    "crlf": table(end="\r\n"),
    "cr": table(end="\r"),
    "doubled cr": table(end="\r\r\n"),
    "no last line end": table().rstrip(),
    "tabs": table("\t"),
    "bars": table("|"),
    "aligned": table(" ", cell="{:>18}".format),
    "aligned with a clock": table("  ", cell=lambda text: text.replace("T", " ")),
    "aligned under #": "# made by a logger\n# " + table(" "),
    "spaces": table(" , "),
    "quoted": table(cell='"{}"'.format),
    "quoted after spaces": table(", ", cell='"{}"'.format),
    "line break in a cell": table(cell=lambda text: '"a,\n""b"""' if "ü" in text else text),
    "quote in a cell": table().replace("Zürich", '5" pipe', 1),
    "decimal comma": table(";", number=lambda text: text.replace(".", ",")),
    "quoted decimal comma": table(number=lambda text: f'"{text.replace(".", ",")}"'),
    "thousands commas": table("\t", number=grouped(",", ".")),
    "thousands points": table(";", number=grouped(".", ",")),
    "thousands spaces": table(";", number=grouped("\u202f", ",")),
    "thousands ticks": table(";", number=grouped("'", ".")),
    "single quotes": table(number="'{}'".format),
    "currency": table(number="${}".format),
    "accountants": table(number=lambda text: f"({text[1:]})" if text[0] == "-" else text),
    "typographic minus": table(number=lambda text: text.replace("-", "\u2212")),
    "fortran": table(number=lambda text: f"{float(text):.8E}".replace("E", "D")),
    "blank lines": inserted("\n  \n", 150) + "\n\n",
    "empty rows": inserted(",,,\n", 150) + ",,,\n,,,\n",
    "trailing columns": table(end=",,\n"),
    "trailing comma on rows": table(end=",\n").replace(",\n", "\n", 1),
    "trailing comma on header": table().replace("\n", ",\n", 1),
    "title": "River gauges, March 2024\n\n" + table(),
    "padded title": "River gauges,,,\n,,,\n" + table(),
    "details": "Station,12\nElevation,340\n\n" + table(),
    "padded details": "Station,12,,\nLatitude,,47.3,\n" + table(),
    "comments": '# a "gauge\n# a,b,c,d\n' + inserted("#2024-01-01T00:00,x,1,2\n", 200),
    "long comments": "# a remark\n" * 3000 + table(),
    "R with trailing columns": "".join(
        f'"{n}",' * (n > 0) + f"{s},,\n" for n, s in enumerate(table().split())
    ),
    "line break in a name": table().replace("site", '"site\nname"'),
    "sep line": "sep=;\n" + table(";"),
    "units": inserted("UTC,-,m,m3/s\n", 1),
    "bracketed units": inserted(",,[cm],[litres a second]\n", 1),
    "dashes for units": inserted(",,-,-\n", 1),
    "aligned under %": "% " + table(" "),
    "groups": "where,,what,\n" + table(),
    "rule": inserted("---- ---- ---- ----\n", 1, table(" ")),
    "pandas index": "".join(f"{n - 1 if n else ''},{s}\n" for n, s in enumerate(table().split())),
    "R": "".join(f'"{n}",' * (n > 0) + f"{s}\n" for n, s in enumerate(table().split())),
    "totals": table() + "Total,,123.5,99\n",
    "remark": table() + "\nSource: the river board\n",
}


@pytest.mark.long_after_first
@pytest.mark.usefixtures("small_blocks")
@pytest.mark.parametrize("twin", TWINS)
def test_a_twin_reads_as_the_clean_file(write, twin):
    path = write(TWINS[twin])
    rows = read(path)
    assert rows.columns == ("depth", "flow")
    assert_array_equal(rows.values, VALUES)
    assert bool(rows.warnings) == (twin in ("empty rows", "totals", "remark"))
    keyed = read(path, key="TIME", columns=["flow"])
    assert keyed.keys == [(1709251200 + 3600 * n) * 10**6 for n in range(300)]
    assert opened(path).count_rows() == 300


@pytest.mark.parametrize(
    ("text", "options", "columns", "values"),
    [
        (table(header=None), {}, ("2", "3"), VALUES),
        ("1.5\n2.5\n", {}, ("0",), [[1.5], [2.5]]),
        ("A title\n1.5,2\n2.5,3\n", {}, ("0", "1"), [[1.5, 2], [2.5, 3]]),
        ("0,1\n1.5,2.5\n2.5,3.5\n", {}, ("0", "1"), [[1.5, 2.5], [2.5, 3.5]]),
        ("land,2019,2020\nfr,1,2\nde,3,4\n", {}, ("2019", "2020"), [[1, 2], [3, 4]]),
        ("temp\n1,5\n7,25\n3,0\n", {}, ("temp",), [[1.5], [7.25], [3]]),
        ("temp\n1 234,5\n7,25\n3\n", {}, ("temp",), [[1234.5], [7.25], [3]]),
        ('x\n"1",5\n"2",25\n"3",4\n', {}, ("x",), [[5], [25], [4]]),
        ("a,b\n1,5\n7,25\n", {}, ("a", "b"), [[1, 5], [7, 25]]),
        ("1,5\n7,25\n", {"decimal": ","}, ("0",), [[1.5], [7.25]]),
        ("My run\nwind speed\nm/s\n1\n2\n", {}, ("wind speed",), [[1], [2]]),
        ('x\n1\n""\n2\n', {}, ("x",), [[1], [NAN], [2]]),
        ("x\n1\n\n2\n", {"empty_rows": "keep"}, ("x",), [[1], [NAN], [2]]),
        ("x,y\n1,\n,\n,2\n3,4\n", {}, ("x", "y"), [[1, NAN], [NAN, NAN], [NAN, 2], [3, 4]]),
        ("x,y\nNA,NA\n1,n/a\n?,2\n", {}, ("x", "y"), [[NAN, NAN], [1, NAN], [NAN, 2]]),
        ("id,y\na,\nb,1\nc,2\n", {}, ("y",), [[NAN], [1], [2]]),
        ("x,y\n-999.0,ND\n1,2\n", {"missing": [-999, "ND"]}, ("x", "y"), [[NAN, NAN], [1, 2]]),
        ("x,y\n99,99\n1,2\n", {"missing": "y=99"}, ("x", "y"), [[99, NAN], [1, 2]]),
        ("c,y\n#f00,1\n#0f0,2\n#00f,3\n", {}, ("y",), [[1], [2], [3]]),
        ("x,y\n#N/A,1\n2,3\n", {}, ("x", "y"), [[NAN, 1], [2, 3]]),
        ("x,y\n#DIV/0!,1\n2,#REF!\n4,5\n", {}, ("x", "y"), [[NAN, 1], [2, NAN], [4, 5]]),
        ("wind speed   rain\n1.5   2\n2.5   3\n", {}, ("wind speed", "rain"), [[1.5, 2], [2.5, 3]]),
        (",0\n0,1.5\n1,2.5\n", {}, ("0",), [[1.5], [2.5]]),
        ("a,a,a#1\n1,2,3\n4,5,6\n", {"columns": "a#1"}, ("a#1",), [[3], [6]]),
        ("a,a\n1,2\n3,4\n", {}, ("a#1", "a#2"), [[1, 2], [3, 4]]),
        ("MM,mm\n1,2\n3,4\n", {"columns": "mm,MM"}, ("mm", "MM"), [[2, 1], [4, 3]]),
        ('"a, b",c\n1,2\n3,4\n', {"columns": "c,a, b"}, ("c", "a, b"), [[2, 1], [4, 3]]),
        ("x,ok\n1,TRUE\n2,false\n", {"columns": "ok"}, ("ok",), [[1], [0]]),
        ("x;y\n1,234;0,5\n2,345;1\n", {"columns": "x"}, ("x",), [[1.234], [2.345]]),
        ('x,y\n"1,200",1\n987,2\n12,3\n', {}, ("x", "y"), [[1200, 1], [987, 2], [12, 3]]),
        ("x;y\n1.234;1\n2.345;2\n", {"decimal": ","}, ("x", "y"), [[1234, 1], [2345, 2]]),
        ("x;y\n1,234;1\n2,345;2\n", {"decimal": "."}, ("x", "y"), [[1234, 1], [2345, 2]]),
        ("1,2\n3,4\n5,6\n7,8\n", {"header": 2, "skip": 1}, ("3", "4"), [[7, 8]]),
        ("x,y\n1,2\n3,4\n9,9\n\n", {"footer": 1}, ("x", "y"), [[1, 2], [3, 4]]),
        ("x\n0\n1\n2\n3\n", {"from_": 1, "to": 3}, ("x",), [[1], [2]]),
        (
            "ж:y\n1:2\n".encode("cp1251"),
            {"encoding": "cp1251", "separator": ":"},
            ("ж", "y"),
            [[1, 2]],
        ),
    ],
)
def test_small_forms(write, text, options, columns, values):
    rows = read(write(text), **options)
    assert rows.columns == columns
    assert_array_equal(rows.values, values)


@pytest.mark.usefixtures("small_blocks")
@pytest.mark.parametrize("twin", ["clean", "crlf", "cr", "gzip", "title", "blank lines"])
@pytest.mark.parametrize(("cell", "cause"), [("oops", "'oops' is not a"), ("-inf", "infinite")])
def test_a_bad_cell_is_an_error_with_its_line_and_column(write, twin, cell, cause):
    text = (table() if twin == "gzip" else TWINS[twin]).replace(ROWS[280][2], cell)
    line = 1 + next(n for n, row in enumerate(text.splitlines()) if cell in row)
    path = write(gzip.compress(text.encode()) if twin == "gzip" else text)
    with pytest.raises(SourceError, match=f"line {line}, column 'depth': .*{cause}"):
        read(path)


@pytest.mark.parametrize(
    ("text", "options", "cause"),
    [
        ("x;y\n1,234;1\n2,345;2\n", {}, "'1,234' is ambiguous.*--decimal"),
        ("x;y\n1.234;1\n987;2\n12;3\n", {}, "'1.234' is ambiguous.*--decimal"),
        ("x;y\n" + "1;1\n" * 1500 + "1,234;2\n", {}, "line 1,502.*ambiguous"),
        ("x;y\n" + "1;1\n25;1\n" * 750 + "1.234;2\n", {}, "line 1,502.*ambiguous"),
        ('s,x\na,1\n"b,2\nc,3\nd",4\ne,5\n', {}, "line 3: a quote is not closed on its line"),
        ("x;y\n1,5;1\n2,5;1\n3.5;2\n", {}, "line 4.*decimal mark"),
        ("id,y\na,about 1.5\nb,2\nc,3\n", {}, "line 2, column 'y'"),
        ("id,y\na,ND\nb,ND\nc,ND\nd,2\ne,3\n", {}, "line 2, column 'y'"),
        ("x,y\noops,1\n2,3\n4,5\n", {}, "line 2, column 'x'"),
        ("x\n1\n2\n3\noops\n", {}, "line 5, column 'x'"),
        ("x,y\n" + "ND,1\n" * 9 + "2,3\n4,5\n", {}, "--missing 'ND'"),
        ("x,y\n1,2\n3,4\n5,6\ny,x\n7,8\n9,1\n", {}, "line 5: the header changes"),
        (inserted("2024-01-01,a,1\n", 200), {}, "line 201: the row has 3 cells"),
        (inserted("2024-01-01,a,1,2,3\n", 200), {}, "line 201: the row has 5 cells"),
        (inserted('2024-01-01,"a,1,2\n', 200), {}, "line 201: a quote is never closed"),
        ("x y z\n1 2 3\n4 6\n7 8 9\n1 2 3\n", {}, "line 3: the row has 2 cells"),
        ("Ab,aB\n1,2\n", {"columns": "ab"}, "could be column 'Ab' or 'aB'"),
        ("temp,y\n1,2\n", {"columns": "tmp"}, "no column 'tmp'.*did you mean 'temp'"),
        ("a,b\nx,y\nz,w\n", {}, "no numeric column"),
        (gzip.compress(table().encode(), mtime=0)[:-30], {}, "cut short"),
        (bytes(range(256)) * 9, {}, "not text"),
        (b"x\n\xff\n", {"encoding": "utf-8"}, "not valid utf-8"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_refusals_name_their_cause(write, text, options, cause):
    with pytest.raises(SourceError, match=cause):
        read(write(text), **options)


@pytest.mark.parametrize(
    ("text", "values", "doubt"),
    [
        ("0\n1.5\n2.5\n", [0, 1.5, 2.5], "the 0 on line 1 is read as data"),
        ("lat,lon\n47.3,8.5\n\nx,y\n1,2\n3,4\n5,6\n", [1, 3, 5], "lines above it are passed over"),
    ],
)
def test_a_doubt_about_the_header_is_a_warning(write, text, values, doubt):
    rows = read(write(text))
    assert rows.values[:, 0].tolist() == values
    assert doubt in rows.warnings


@pytest.mark.parametrize("text", ["", "\n\n", "x,y\n", "x"])
def test_a_file_with_no_rows_says_so(write, text):
    with pytest.raises(NoRowsError):
        read(write(text))


def test_an_option_of_another_format_is_refused(write):
    with pytest.raises(OptionError, match="--sheet does not apply"):
        read(write(table()), sheet=1)


def test_evidence_far_down_the_file_settles_a_column(write):
    rows = read(write("a;late;never\n" + "1,234;;\n" * 1500 + "0,5;7;\n"))
    assert rows.columns == ("a", "late")
    assert rows.values[[0, -1], 0].tolist() == [1.234, 0.5]
    assert "'never' is empty" in rows.warnings


@pytest.mark.parametrize(
    ("extra", "warned"), [([-999] * 5, "-999"), ([9999.9] * 5, "9999.9"), ([99, 99], ""), ([], "")]
)
def test_a_pile_far_outside_the_rest_is_named(write, extra, warned):
    values = np.concatenate([np.arange(-20.0, 90), extra])
    for source in (write("\n".join(map(str, values))), values):
        warnings = read(source).warnings
        assert f"--missing {warned}" in warnings if warned else not warnings
        assert not read(source, missing=warned or None).warnings
