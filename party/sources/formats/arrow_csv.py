"""Parses blocks of delimited text with Arrow, which reads the plain numbers as it goes."""

from collections.abc import Sequence

import pyarrow as pa
import pyarrow.csv

from party.sources.cells.text import plain
from party.sources.detect.layout import TableLayout
from party.sources.files.streams import arrow_copy
from party.sources.table import NumberFormats


class ArrowParser:
    """Parses the blocks of one pass. The columns in `numbers` come as floats while they can."""

    def __init__(
        self,
        layout: TableLayout,
        separator: str,
        numbers: NumberFormats,
        use_threads: bool,
    ) -> None:
        self._layout = layout
        self._separator = separator
        self._use_threads = use_threads
        # Arrow takes one decimal mark, and one set of spellings of missing, for all columns.
        self._decimal = "," if any(form.decimal == "," for form in numbers.values()) else "."
        self._floats = {
            name: form
            for name, form in numbers.items()
            if (form.decimal or ".") == self._decimal and not form.truths
        }
        if len({form.missing for form in self._floats.values()}) > 1:
            self._floats = {}

    def parse(self, data: bytes, names: Sequence[str]) -> dict[str, pa.Array] | None:
        """Return the columns, or None unless every line has the cells of a row."""
        if any(form.unsettled for form in self._floats.values()) and b"." in data:
            # Whether that point separates thousands is for `NumberFormat` to judge.
            self._floats = {name: form for name, form in self._floats.items() if not form.unsettled}
        columns = self._read(data, names, self._floats)
        if columns is None and self._floats:
            columns = self._read(data, names, {})
        return columns

    def give_up_floats(self) -> None:
        """Parse only text from now on, which spares a failed try at each block."""
        self._floats = {}

    def _read(
        self, data: bytes, names: Sequence[str], floats: NumberFormats
    ) -> dict[str, pa.Array] | None:
        places = self._layout.names.places
        count = len(self._layout.names.all)
        fields = {name: str(places[name]) for name in names}
        # Cells beyond the named ones are read too, to be sure that they are empty.
        unnamed = [str(place) for place in range(count, self._layout.width)]
        missing = next((form.missing for form in floats.values()), [""])
        threads = pa.cpu_count() if self._use_threads else 1
        read_options = pyarrow.csv.ReadOptions(
            column_names=[str(place) for place in range(self._layout.width)],
            use_threads=self._use_threads,
            block_size=len(data) // threads + (1 << 16),
        )
        parse_options = pyarrow.csv.ParseOptions(
            delimiter=self._separator, newlines_in_values=b'"' in data, ignore_empty_lines=count > 1
        )
        convert_options = pyarrow.csv.ConvertOptions(
            check_utf8=False,
            column_types={
                field: pa.float64() if name in floats else pa.string()
                for name, field in fields.items()
            },
            null_values=list(missing),
            include_columns=[*fields.values(), *unnamed],
            decimal_point=self._decimal,
        )
        try:
            table = pyarrow.csv.read_csv(
                arrow_copy(data), read_options, parse_options, convert_options
            )
        except pa.ArrowInvalid:
            return None
        if not table.num_rows or any(table[f].null_count < table.num_rows for f in unnamed):
            return None
        return {name: plain(table[field]) for name, field in fields.items()}
