"""Column names, and how a user's spelling finds one."""

import difflib
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence

from protocol.errors import SourceError

_LISTED = 30
# A name that a user gives may hold commas that cut it into so many pieces.
_MOST_PIECES = 8
# What a column of times, or of one part of them, tends to be called.
TIME_NAME = re.compile(
    r"(?i)(?:[a-z]+[ _.-])?(?:t|ts|dt|date|datum|time|zeit|fecha|hora|stamp|epoch|unix|year"
    r"|month|week|day"
    r"|doy|he|hour|period|date[ _/-]?time|time[ _]?stamp)(?:[ _(\[].*)?"
)


class Names:
    """A table's column names, made distinct, and the ways in which a user may spell them.

    `row_labels` are the positions of columns such as a pandas index, which may be asked for but
    are not data by default. `aliases` maps other spellings to names.
    """

    def __init__(
        self,
        given: Sequence[str],
        row_labels: Iterable[int] = (),
        aliases: Mapping[str, str] | None = None,
    ) -> None:
        self.all = _made_distinct([tidy(name) for name in given])
        self.places = {name: place for place, name in enumerate(self.all)}
        self.row_labels = frozenset(self.all[place] for place in row_labels)
        self._aliases = dict(aliases or {})
        self._by_folded_case: dict[str, list[str]] = {}
        for name in self.all:
            self._by_folded_case.setdefault(name.casefold(), []).append(name)

    def matches(self, wanted: str) -> list[str]:
        """Return the exact name if there is one, and else all that differ in case alone."""
        wanted = tidy(wanted)
        if wanted in self.places:
            return [wanted]
        if wanted in self._aliases:
            return [self._aliases[wanted]]
        if wanted.startswith("#") and wanted.casefold() not in self._by_folded_case:
            return self.matches(wanted[1:])
        return self._by_folded_case.get(wanted.casefold(), [])

    def find(self, wanted: str, label: str) -> str:
        """Return the one name that `matches`, or raise an error about the table `label`."""
        found = self.matches(wanted)
        if len(found) == 1:
            return found[0]
        if found:
            raise SourceError(
                f"{wanted!r} could be column {' or '.join(map(repr, found))} of {label}; "
                "spell it with the exact case"
            )
        close = difflib.get_close_matches(wanted, self.all, 1)
        hint = f" (did you mean {close[0]!r}?)" if close else ""
        raise SourceError(
            f"{label} has no column {wanted!r}{hint}; its columns are {listed(self.all)}"
        )

    def select(self, wanted: Iterable[str], label: str) -> tuple[str, ...]:
        """Find the names in items like A or A,B. A name may itself hold commas."""
        found = []
        for item in wanted:
            pieces = item.split(",")
            while pieces:
                count = self._pieces_in_first_name(pieces)
                found.append(self.find(",".join(pieces[:count]), label))
                del pieces[:count]
        for name, count in Counter(found).items():
            if count > 1:
                raise SourceError(f"column {name!r} is named twice; name each column once")
        return tuple(found)

    def _pieces_in_first_name(self, pieces: Sequence[str]) -> int:
        """Return the most pieces that make one name when they are joined by commas."""
        for count in range(min(len(pieces), _MOST_PIECES), 1, -1):
            if self.matches(",".join(pieces[:count])):
                return count
        return 1


def _made_distinct(given: Sequence[str]) -> tuple[str, ...]:
    """Name a blank by its position, and call two that are named `a` by `a#1` and `a#2`."""
    counts = Counter(given)
    taken = set(given)
    last_suffix: Counter[str] = Counter()
    names = []
    for place, name in enumerate(given):
        if counts[name] > 1 or not name:
            name = stem = name or str(place)
            while name in taken:
                last_suffix[stem] += 1
                name = f"{stem}#{last_suffix[stem]}"
            taken.add(name)
        names.append(name)
    return tuple(names)


def tidy(name: str) -> str:
    """Return a name in Unicode's composed form, with single spaces."""
    return " ".join(unicodedata.normalize("NFC", name).replace("\ufeff", "").split())


def listed(names: Sequence[str]) -> str:
    """Quote the first of the names, for an error or a warning."""
    more = f" and {len(names) - _LISTED:,} more" if len(names) > _LISTED else ""
    return ", ".join(repr(name[:60]) for name in names[:_LISTED]) + more
