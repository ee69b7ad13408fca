"""What a message would hold and how precise it would be, before any data is read."""

import math
from typing import Any

from alice.encoding import choose_target
from alice.population import plan_population
from protocol.errors import CorrwireError, OptionError
from protocol.limits import MAX_COLUMNS, MAX_ROWS
from protocol.mixing.space import Space
from protocol.options import BUDGET_FIELDS, LINK_BYTES, EncodeOptions
from protocol.sample.encoder import may_cover
from protocol.sample.layout import RATE_UNITS
from protocol.sample.sizing import Sizing, first_width, sample_scheme
from protocol.sample.table import Table


def plan(rows: int, columns: int, options: EncodeOptions) -> dict[str, Any]:
    """For complete, unrelated columns in row order. Related ones only do better."""
    if not 2 <= rows <= MAX_ROWS:
        raise OptionError("--rows must be at least 2, and at most 2^62")
    if not 1 <= columns <= MAX_COLUMNS:
        raise OptionError(f"--columns must be from 1 to {MAX_COLUMNS:,}")
    target = choose_target(options, synthetic=False)
    planned: dict[str, Any] = {"target": target, "rows": rows, "columns": columns}
    if target == "population":
        planned |= plan_population(rows, columns, options)
    else:
        space = Space(options.seed, first_width(options, columns, keyed=False), rows)
        covered = may_cover(options) and options.gaps == "cover"
        table = Table.gaussian(columns) if covered else Table.regular(columns)
        sizing = Sizing(table, space, options)
        planned |= _plan_sample(sizing)
    return planned | {"bits": 8 * planned["bytes"]}


def _plan_sample(sizing: Sizing) -> dict[str, Any]:
    size = sizing.size()
    design = sizing.within(size, sizing.predict)
    parameters: dict[str, object] = {"fold_width": sizing.space.width}
    if design.layout.state_bits:
        parameters["state_bits"] = design.layout.state_bits
        parameters["bits_per_kept_coordinate"] = design.layout.rate / RATE_UNITS or None
    return {
        "scheme": sample_scheme(sizing.options),
        "bytes": size,
        "parameters": parameters,
        "standard_error": {
            r: math.sqrt(design.variance(float(r)).max()) for r in ("0", "0.6", "0.9", "0.99")
        },
    }


def errors_by_link(rows: int, columns: int, options: EncodeOptions) -> dict[str, float | None]:
    """The worst-case standard error of one frame on each link; None if a frame is too small."""
    errors: dict[str, float | None] = {}
    for link in LINK_BYTES:
        on_link = options.model_copy(update=dict.fromkeys(BUDGET_FIELDS) | {"link": link})
        try:
            errors[link] = plan(rows, columns, on_link)["standard_error"]["0"]
        except CorrwireError:
            errors[link] = None
    return errors
