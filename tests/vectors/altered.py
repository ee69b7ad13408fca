"""Prints the constants that can be changed with no vector noticing. Run it in its own process."""

import sys
import warnings
from importlib import import_module

from protocol.wire import constants
from tests.vectors.checking import EVERY_CASE

# Modules copy constants as they are imported, so each trial imports the decoder again.
_DECODER = (
    "protocol",
    "party.folding",
    "party.held_rows",
    "party.profile_rows",
    "bob",
    "corrwire",
    "tests.vectors.checking",
    "tests.vectors.lean",
    "tests.vectors.small",
)
# These hold only options and errors, and are slow to build or shared with the readers.
_KEPT = (
    "protocol.errors",
    "protocol.options",
    "protocol.wire.constants",
    "bob.options",
    "bob.result",
)


def changed(value):
    """A nearby value that makes sense."""
    if isinstance(value, tuple):
        return [(*value[:at], 1.01 * one, *value[at + 1 :]) for at, one in enumerate(value)]
    if isinstance(value, str | float):
        return [value + "0" if isinstance(value, str) else 1.01 * value]
    return [value // 2 if value.bit_count() == 1 and value > 16 else value + max(value >> 17, 1)]


def noticed(order):
    """Parsing is quick and notices most, so all cases are parsed before any is estimated."""
    for name in [name for name in sys.modules if name.startswith(_DECODER) and name not in _KEPT]:
        del sys.modules[name]
    checking = import_module("tests.vectors.checking")
    for check in (checking.check_parsing, checking.check):
        for case in order:
            try:
                check(case)
            except Exception:
                # The constants come by topic, so this case may well notice the next one too.
                order.insert(0, order.pop(order.index(case)))
                return True
    return False


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    cases = sorted(EVERY_CASE, key=lambda case: getattr(case, "rows", 10**4))
    assert not noticed(cases)
    for name, value in list(vars(constants).items()):
        for other in changed(value) if name.isupper() else ():
            setattr(constants, name, other)
            if not noticed(cases):
                print(name, other)
            setattr(constants, name, value)
