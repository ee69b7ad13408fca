"""Turns whatever a user names as SOURCE into chunks of numbers."""

from party.source_options import SourceOptions
from party.sources.base import Side, Source
from party.sources.cells.text import is_number
from party.sources.clock import Clock
from party.sources.formats.matrices import Matrix
from party.sources.opening import open_table
from party.sources.rows.dask_source import is_dask, open_dask
from party.sources.rows.matrix_source import MatrixSource
from party.sources.rows.plan import make_plan
from party.sources.rows.table_source import TableSource
from protocol.errors import OptionError, SourceError
from protocol.limits import MAX_COLUMNS
from protocol.options import flag


def is_synthetic(source: object) -> bool:
    return isinstance(source, str) and source.startswith("synthetic:")


def check_columns(count: int, spare: int = 0) -> None:
    """Refuse more columns than a message holds. A `spare` few may turn out not to be used."""
    if count > MAX_COLUMNS + spare:
        raise SourceError(
            f"the source has {count:,} columns and a message holds at most "
            f"{MAX_COLUMNS:,}; choose some with --columns (an array must be rows by columns)"
        )


def open_source(source: object, options: SourceOptions, side: Side) -> Source:
    if isinstance(source, Source):
        return source
    opened = _open(source, options, side)
    own_rate = opened.table.rate if isinstance(opened, MatrixSource | TableSource) else None
    own_zone = opened.plan.zone if isinstance(opened, TableSource) else None
    opened.clock = Clock.of(options, own_rate, own_zone)
    return opened


def _open(source: object, options: SourceOptions, side: Side) -> Source:
    if is_synthetic(source):
        from party.sources.synthetic import open_synthetic

        if given := options.model_dump(exclude_none=True, exclude={"rate"}):
            raise OptionError(
                f"{flag(min(given))} does not apply to a synthetic source; leave it out"
            )
        return open_synthetic(str(source), side)
    if is_dask(source):
        return open_dask(source, options)
    table = open_table(source, options)
    if side == "alice" and not options.columns:
        # Looking at each column of a table that lies on its side would take far longer.
        typed = sum(is_number(table.type_of(name)) for name in table.names.all)
        check_columns(max(typed, table.number_columns), spare=MAX_COLUMNS // 8)
    if isinstance(table, Matrix) and not (options.key or options.where or options.missing):
        return MatrixSource(table, options)
    return TableSource(table, make_plan(table, options), options)
