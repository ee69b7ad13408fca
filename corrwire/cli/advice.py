"""What to try on the next run, as options that can be pasted. Only a terminal is ever shown it."""

import math
import shlex
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any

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

# A reason, and the options that act on it.
Advice = tuple[str, str]

# Above the first error a budget is spread thin. The second is what one column gets by default.
_THIN, _ENOUGH = 0.05, 0.02
_MOST_NAMED = 64
_BUDGETS = set(BUDGET_FIELDS)


class Adviser:
    """Made before the source is read, since it looks at the first rows. If not `wanted`, silent."""

    def __init__(self, source: Source, reading: SourceOptions, wanted: bool) -> None:
        self._source, self._reading = source, reading
        self._wanted = wanted and on_terminal(stderr=True)
        chosen = reading.key and reading.columns
        self._likely = likely_key(source) if self._wanted and not chosen else LikelyKey()
        # Without those that only label the rows, unless the user asked for them.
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
        """A population has no keys, and a filter would need them to be evenly spaced."""
        return choose_target(options, self._source.synthetic) == "sample" and not options.filters

    def _on_rows(self, may_key: bool) -> Iterator[Advice]:
        """Name the --key, and the --columns that leave out times and row numbers."""
        reading, columns, data = self._reading, self._source.columns, self._data
        # With a key, --from and --to would no longer count rows.
        free = may_key and not (reading.key or reading.from_ or reading.to)
        key = self._likely.names if free and set(columns) - set(self._likely.names) else ()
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
            options += [_option("--columns", data)] * (len(data) <= _MOST_NAMED)
        if reasons:
            remedy = "Use:" if options else "Leave it out with --columns."
            remedy = "Key both sides; here, use:" if key else remedy
            yield " ".join([*reasons, remedy]), " ".join(options)

    def _on_budget(self, encoded: Encoded, options: EncodeOptions) -> Iterator[Advice]:
        sent, data = len(encoded.columns), self._data
        message = decode(encoded.message, encoded.lean)
        chosen = options.error or (self._reading.columns and options.model_fields_set & _BUDGETS)
        if len(data) == 1 or chosen or not (isinstance(message, SampleMessage) and encoded.rows):
            return
        summary = message.body.summary
        error = math.sqrt(worst_variance(message, encoded.rows)(0.0)) if summary.columns else 0.0
        if error > _THIN:
            reason = f"With {sent:,} columns in {len(encoded.message):,} bytes, errors may reach "
            reason += f"{error:.2g}. Choose fewer with --columns"
            yield _or_bytes(reason, encoded.rows, len(data), len(encoded.message), options)


def _on_names(columns: Sequence[str]) -> Iterator[Advice]:
    if 1 < len(columns) <= _MOST_NAMED:
        # One list is split at every comma, and a repeated option is not.
        lists = [[name] for name in columns] if "," in "".join(columns) else [columns]
        options = " ".join(_option("--alice-columns", names) for names in lists)
        yield "A message holds no names. Bob can label this one with:", options


def _on_result(result: Mapping[str, Any], named: bool) -> Iterator[Advice]:
    """For Bob, who knows of Alice's columns only how many there are."""
    count = len(result["alice_columns"])
    errors = [error for row in result["standard_error"] for error in row if error is not None]
    if count > 1 and errors and median(errors) > _THIN:
        reason = f"Alice's bytes are spread over {count:,} columns, so errors are about "
        reason += f"{median(errors):.2g}. She can choose fewer with --columns"
        options = EncodeOptions.build(target=result["target"])
        yield _or_bytes(reason, result["rows"], count, result["bits"]["total"] // 8, options)
    if count > 1 and not named:
        yield f"To name x1 to x{count}, add the --alice-columns that her encode printed.", ""


def _or_bytes(reason: str, rows: int, columns: int, sent: int, options: EncodeOptions) -> Advice:
    """The size is rounded up to two digits, as it is a forecast that has not seen the data."""
    with suppress(CorrwireError):
        size = plan(rows, columns, with_budget(options, error=_ENOUGH))["bytes"]
        step = 10 ** max(len(str(size)) - 2, 0)
        if size > sent:
            remedy = f"{reason}, or get about {_ENOUGH} on {columns:,} columns with:"
            return remedy, f"--bytes {-(-size // step) * step}"
    return f"{reason}.", ""


def _option(flag: str, names: Sequence[str]) -> str:
    return f"{flag} {shlex.quote(','.join(names))}"


def _listed(names: Sequence[str]) -> str:
    return repr(",".join(names))
