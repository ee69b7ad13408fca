"""Small files that would take much memory or time are read cheaply, or refused by a limit."""

import io
import json
import threading
import zipfile

import numpy as np
import openpyxl
import pyarrow as pa
import pyarrow.feather
import pyarrow.parquet
import pytest

from party.sources import table
from party.sources.files import lines, streams
from party.sources.formats import columnar, frames, text_table, workbook
from party.sources.notices import Notices
from protocol.errors import SourceError
from tests.party.sources.reading import opened, read


def test_a_stray_cell_is_left_out_if_near_and_refused_if_far(tmp_path):
    book = openpyxl.Workbook()
    for row in range(50):
        book.active.append([row + 0.5])
    book.active["ZZ4000"] = "note"
    book.create_sheet("other")["ZZ100000"] = "note"
    book.save(path := tmp_path / "a.xlsx")
    assert read(path).column("0") == [row + 0.5 for row in range(50)]
    with pytest.raises(SourceError, match=r"row 100,000 and column 702, and the limit"):
        read(path, sheet="other")


def test_repeated_cells_of_an_ods_count_only_if_they_are_filled(tmp_path):
    def row(height, width, value=""):
        filled = value and f'office:value-type="float" office:value="{value}"'
        cell = f'<table:table-cell table:number-columns-repeated="{width}" {filled}/>'
        return f'<table:table-row table:number-rows-repeated="{height}">{cell}</table:table-row>'

    def saved(*rows):
        with zipfile.ZipFile(path := tmp_path / "a.ods", "w") as book:
            book.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
            book.writestr("META-INF/manifest.xml", "<manifest/>")
            book.writestr(
                "content.xml", f'<table:table table:name="a">{"".join(rows)}</table:table>'
            )
        return path

    rows = read(saved(row(2, 1, "1.5"), row(1, 1, "2.5"), row(1_000_000, 900)))
    assert rows.column("0") == [1.5, 1.5, 2.5]
    with pytest.raises(SourceError, match="limit"):
        read(saved(row(100_000, 900, "1.5")))


def test_a_sheet_or_json_array_in_runs_has_one_type_for_a_column(tmp_path, write, monkeypatch):
    monkeypatch.setattr(workbook, "_RUN_CELLS", 1)
    monkeypatch.setattr(workbook, "_HELD_ROWS", 10)
    monkeypatch.setattr(frames, "_RUN_RECORDS", 100)
    monkeypatch.setattr(streams, "FIRST_PIECE", 700)
    cells = [*range(150), *[None] * 200, 0.25, "7,5"]
    book = openpyxl.Workbook()
    for row in [("n", "x"), *enumerate(cells)]:
        book.active.append(row)
    book.save(path := tmp_path / "a.xlsx")
    records = [{"n": n} | ({} if x is None else {"x": x}) for n, x in enumerate(cells)]
    for source in (path, write(json.dumps(records))):
        np.testing.assert_array_equal(read(source).column("x"), np.array([*cells[:-1], 7.5], float))
    with pytest.raises(SourceError, match="not valid JSON"):
        read(write(json.dumps(records)[:-1]))


@pytest.mark.parametrize("packing", ["zstd", "lz4"])
def test_one_arrow_batch_that_swells_past_the_limit(tmp_path, monkeypatch, packing):
    monkeypatch.setattr(columnar, "_MOST_BATCH_BYTES", 1 << 20)
    path, data = tmp_path / "a.feather", pa.table({n: np.zeros(100_000) for n in "abcd"})
    pyarrow.feather.write_feather(data, path, packing, chunksize=100_000)
    with pytest.raises(SourceError, match="unpack to 3 MB, and the limit is 1 MB"):
        read(path)
    assert read(path, columns="c").values.shape == (100_000, 1)
    pyarrow.feather.write_feather(data, path, packing, chunksize=10_000)
    assert read(path).values.shape == (100_000, 4)


def test_long_text_makes_batches_short(tmp_path, monkeypatch):
    monkeypatch.setattr(table, "_MOST_TEXT_BYTES", 100_000)
    data = pa.table({"note": pa.array(["a" * 1000] * 500).dictionary_encode(), "x": np.ones(500)})
    pyarrow.parquet.write_table(data, path := tmp_path / "a.parquet")
    for source in (data, path):
        assert max(batch.length for batch in opened(source).table.raw_batches(["note"])) <= 100


def test_a_structured_npy_is_read_in_batches(tmp_path, monkeypatch):
    monkeypatch.setattr(table, "_MOST_TEXT_BYTES", 1600)
    np.save(path := tmp_path / "a.npy", np.array([(n, n / 2) for n in range(250)], "i8,f8"))
    assert [len(chunk.values) for chunk in opened(path).chunks()] == [100, 100, 50]
    assert read(path, key="f0").column("f1") == [n / 2 for n in range(250)]


def test_only_the_untidy_piece_of_a_block_is_parsed_by_hand(write, monkeypatch):
    monkeypatch.setattr(text_table, "_HAND_LINES", 100)
    rows = [f"{n},{n}.5" for n in range(3000)]
    text = "\n".join(["n,x", *rows[:2000], "# a comment", *[""] * 9000, *rows[2000:], "3000,oops"])
    with pytest.raises(SourceError, match="line 12,003, column 'x'"):
        read(write(text + "\n" + rows[0]))
    assert read(write(text), missing="oops").column("n") == list(range(3001))


@pytest.mark.long
def test_a_long_cell_is_read_up_to_the_limit_of_a_row(write, monkeypatch):
    path = write('note,x\nok,1\n"' + "a, b " * 200_000 + '",2\nok,3\n# stopped\n')
    assert read(path).column("x") == [1, 2, 3]
    monkeypatch.setattr(lines, "LONGEST_ROW", 100_000)
    with pytest.raises(SourceError, match=r"line 3: .* limit"):
        read(path)


def test_records_with_few_of_many_fields_come_in_small_batches(write, monkeypatch):
    monkeypatch.setattr(text_table, "_MOST_CELLS", 5000)
    source = opened(write("".join(json.dumps({f"k{n % 50}": n}) + "\n" for n in range(1000))))
    lengths = [len(chunk.values) for chunk in source.chunks()]
    assert (sum(lengths), max(lengths) <= 101) == (1000, True)


def test_no_thread_of_arrow_s_is_left_holding_python_s_bytes():
    """Such a thread aborts the process if it lets go of them while that is exiting."""
    threads = set()

    class Watched(bytes):
        def __del__(self):
            threads.add(threading.get_ident())

    source = opened(io.StringIO("a,b\n1.5,2\n2.5,3\n"))
    for _ in range(500):
        list(source.table.parse([lines.Block(Watched(b"1,2\n" * 50), 2)], ["a"], {}, Notices()))
    assert threads == {threading.get_ident()}


def test_a_table_on_its_side_is_refused_before_its_columns_are_sampled(write):
    with pytest.raises(SourceError, match="5,000 columns"):
        opened(write("1.5," * 4999 + "2\n" + "2.5," * 4999 + "3\n"))
