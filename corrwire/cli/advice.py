"""What to try on the next run, as options that can be pasted. Only a terminal is ever shown it."""

import math
import shlex
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

from numpy import median

from alice.encoding import Encoded, choose_target
from alice.planning import plan, with_budget, worst_variance
from corrwire.cli.terminal import advise, on_terminal
from party.source_options import SourceOptions
from party.sources.base import Source
from party.sources.likely_key import LikelyKey, likely_key
from protocol.errors import CorrwireError
from protocol.message import SampleMessage, decode
from protocol.options import BUDGET_FIELDS, EncodeOptions

# With a larger error, a budget is spread too thin.
_LARGE_ERROR = 0.05
# This is what one column gets by default.
_USUAL_ERROR = 0.02
_MOST_NAMED = 64


class Advice(NamedTuple):
    reason: str
    # The options that act on it, ready to be pasted.
    options: str = ""


class Adviser:
    """Prints advice after a command, if that is `wanted` and there is a terminal.

    It must be made before the source is read, since it looks at the first rows.
    """

    def __init__(self, source: Source, reading: SourceOptions, wanted: bool) -> None:
        self._source = source
        self._reading = reading
        self._wanted = wanted and on_terminal(stderr=True)
        all_chosen = reading.key and reading.columns
        self._likely = likely_key(source) if self._wanted and not all_chosen else LikelyKey()
        # The columns of data leave out those that only label the rows, unless the user named them.
        labels = () if reading.columns else self._likely.labels
        self._data = [name for name in source.columns if name not in labels] or [*source.columns]

    def after_plan(self, options: EncodeOptions) -> None:
        advise(self._on_rows(self._may_key(options)))

    def after_encode(self, encoded: Encoded, options: EncodeOptions) -> None:
        if self._wanted:
            self.after_plan(options)
            advise([*self._on_budget(encoded, options), *_on_names(encoded.columns)])

    def after_estimate(self, result: Mapping[str, Any], named: bool) -> None:
        if self._wanted:
            in_order = result["target"] == "population" or "filters" in result or "lag" in result
            advise([*self._on_rows(not in_order), *_on_result(result, named)])

    def _may_key(self, options: EncodeOptions) -> bool:
        """Say if to advise a key. A population has none, and a filter needs an even grid."""
        return choose_target(options, self._source.synthetic) == "sample" and not options.filters

    def _on_rows(self, may_key: bool) -> Iterator[Advice]:
        """Name the --key, and the --columns that leave out times and row numbers."""
        reading, columns, data = self._reading, self._source.columns, self._data
        # With a key, --from and --to would no longer count rows.
        could_take_key = may_key and not (reading.key or reading.from_ or reading.to)
        key_leaves_columns = not set(columns) <= set(self._likely.names)
        key = self._likely.names if could_take_key and key_leaves_columns else ()
        reasons, options = [], []
        if key:
            kind = "a time" if self._likely.is_time else "a count of rows or of time"
            reasons.append(f"{_listed(key)} looks like {kind}, but rows are matched by order.")
            options.append(_option("--key", key))
            if self._likely.repeats:
                reasons.append("A few times come twice.")
                options.append("--duplicates mean")
            if self._likely.series:
                reasons.append("There are several series, so choose one.")
                options.append(_option("--where", [self._likely.series]))
        if strays := [name for name in columns if name not in (*data, *key)]:
            reasons.append(f"{_listed(strays)} seems to label the rows, but is read as data.")
            if len(data) <= _MOST_NAMED:
                options.append(_option("--columns", data))
        if not reasons:
            return
        if key:
            remedy = "Key both sides; here, use:"
        else:
            remedy = "Use:" if options else "Leave it out with --columns."
        yield Advice(" ".join([*reasons, remedy]), " ".join(options))

    def _on_budget(self, encoded: Encoded, options: EncodeOptions) -> Iterator[Advice]:
        """Say so if the budget is spread over so many columns that the errors are large."""
        sent = len(encoded.columns)
        data = self._data
        message = decode(encoded.message, encoded.lean)
        gave_budget = not options.model_fields_set.isdisjoint(BUDGET_FIELDS)
        is_deliberate = options.error or (self._reading.columns and gave_budget)
        if len(data) == 1 or is_deliberate:
            return
        if not (isinstance(message, SampleMessage) and encoded.rows):
            return
        summary = message.body.summary
        error = math.sqrt(worst_variance(message, encoded.rows)(0.0)) if summary.columns else 0.0
        if error > _LARGE_ERROR:
            reason = f"With {sent:,} columns in {len(encoded.message):,} bytes, errors may reach "
            reason += f"{error:.2g}. Choose fewer with --columns"
            yield _with_more_bytes(reason, encoded.rows, len(data), len(encoded.message), options)


def _on_names(columns: Sequence[str]) -> Iterator[Advice]:
    """Give the --alice-columns that Bob can paste."""
    if 1 < len(columns) <= _MOST_NAMED:
        # One list is split at every comma, and a repeated option is not.
        lists = [[name] for name in columns] if "," in "".join(columns) else [columns]
        options = " ".join(_option("--alice-columns", names) for names in lists)
        yield Advice("A message holds no names. Bob can label this one with:", options)


def _on_result(result: Mapping[str, Any], named: bool) -> Iterator[Advice]:
    """Advise Bob, who knows of Alice's columns only how many there are."""
    count = len(result["alice_columns"])
    errors = [error for row in result["standard_error"] for error in row if error is not None]
    if count > 1 and errors and median(errors) > _LARGE_ERROR:
        reason = f"Alice's bytes are spread over {count:,} columns, so errors are about "
        reason += f"{median(errors):.2g}. She can choose fewer with --columns"
        options = EncodeOptions.build(target=result["target"])
        yield _with_more_bytes(reason, result["rows"], count, result["bits"]["total"] // 8, options)
    if count > 1 and not named:
        yield Advice(f"To name x1 to x{count}, add the --alice-columns that her encode printed.")


def _with_more_bytes(
    reason: str, rows: int, columns: int, sent: int, options: EncodeOptions
) -> Advice:
    """Add to a reason the --bytes that gives the usual error, if that is more than was sent."""
    with suppress(CorrwireError):
        size = plan(rows, columns, with_budget(options, error=_USUAL_ERROR))["bytes"]
        # It is a forecast that has not seen the data, so it is rounded up to two digits.
        step = 10 ** max(len(str(size)) - 2, 0)
        if size > sent:
            remedy = f"{reason}, or get about {_USUAL_ERROR} on {columns:,} columns with:"
            return Advice(remedy, f"--bytes {math.ceil(size / step) * step}")
    return Advice(f"{reason}.")


def _option(flag: str, names: Sequence[str]) -> str:
    return f"{flag} {shlex.quote(','.join(names))}"


def _listed(names: Sequence[str]) -> str:
    return repr(",".join(names))
