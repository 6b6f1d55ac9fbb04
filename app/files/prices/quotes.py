"""What every layout is reduced to: quotes of a location, a time as it was written, and a price."""

from array import array
from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from app.bandit.arrays import IntArray
from app.files.errors import InputError

MOST_PRICES = 20_000_000
FROM_OFFSETS = ""
"""In place of a time zone, where only the offsets in the file tell the market."""


class When(NamedTuple):
    stamp: str
    plus_seconds: int = 0
    is_repeat: bool | None = None
    """Whether this is the second of a clock time that comes twice. None where the layout does not say."""
    end: str | None = None
    minutes: int | None = None
    is_utc: bool = False
    is_ercot: bool = False
    """Whether hours are numbered by their ends, as ERCOT does it. The stamp is then a date."""
    is_end: bool = False
    """Whether the stamp ends its interval."""
    is_since_last: bool = False
    """Whether the price holds since the stamp before, which need not be on the grid of ``minutes``."""


class Quote(NamedTuple):
    line: int
    location: str
    when: When
    price: float
    """NaN for an empty cell."""
    is_energy_weighted: bool = False
    location_id: str = ""


class Clock(NamedTuple):
    """How a table's market writes its times."""

    timezone: str
    is_month_first: bool


class Quotes:
    """The quotes of several tables in compact columns, since a year of ERCOT's nodes runs to millions."""

    def __init__(self) -> None:
        self.notes: list[str] = []
        self.price = array("d")
        self.table, self.line, self.when = (array("i") for _ in range(3))
        self.whens: list[tuple[When, Clock]] = []
        self.first_quote: list[int] = []
        """For each of ``whens``, so that an error can name its line."""
        self._tables: list[str] = []
        self._place, self._weighted = array("i"), array("b")
        self._places: dict[tuple[str, str], int] = {}
        self._known: dict[Clock, dict[When, int]] = {}

    def add(self, table_name: str, clock: Clock, quotes: Iterable[Quote]) -> None:
        table, known = len(self._tables), self._known.setdefault(clock, {})
        self._tables.append(table_name)
        for quote in quotes:
            if len(self.price) == MOST_PRICES:
                raise InputError(f"{table_name}: it has more than the limit of {MOST_PRICES:,} prices")
            if (when := known.setdefault(quote.when, len(self.whens))) == len(self.whens):
                self.whens.append((quote.when, clock))
                self.first_quote.append(len(self.price))
            self.price.append(quote.price)
            self.table.append(table)
            self.line.append(quote.line)
            self.when.append(when)
            self._place.append(self._places.setdefault((quote.location, quote.location_id), len(self._places)))
            self._weighted.append(quote.is_energy_weighted)

    def error(self, quote: int, cause: str) -> InputError:
        return InputError(f"{self._tables[self.table[quote]]}, line {self.line[quote]}: {cause}")

    def line_of(self, quote: int, seen_from: int) -> str:
        elsewhere = f" of {self._tables[self.table[quote]]}" * (self.table[quote] != self.table[seen_from])
        return f"line {self.line[quote]}{elsewhere}"

    def locations(self) -> tuple[list[str], IntArray]:
        """Return the names, and each quote's place among them. It is -1 for a quote that does not count."""
        ids = Counter(name for name, _ in {(name.casefold(), id_) for name, id_ in self._places if id_})
        spelled = [f"{name} ({id_})" if id_ and ids[name.casefold()] > 1 else name for name, id_ in self._places]
        if any(count > 1 for count in ids.values()):
            self.notes.append("nodes that share a name have their id after it")
        names = {name.casefold(): name for name in reversed(spelled)}
        number = {key: at for at, key in enumerate(names)}
        location = np.array([number[name.casefold()] for name in spelled])[np.asarray(self._place)]
        # ERCOT lists a load zone twice. Its energy-weighted price counts only where there is no other.
        weighted = np.asarray(self._weighted, bool)
        is_twin = np.array([key.endswith("_ew") and key.removesuffix("_ew") in names for key in names])
        dropped = is_twin[location] | (weighted & np.isin(location, location[~weighted]))
        if is_twin.any():
            self.notes.append("the energy-weighted twins of load zones, whose names end in _EW, were dropped")
        return list(names.values()), np.where(dropped, -1, location)
