"""Reading a price file into one grid of intervals and locations."""

from array import array
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar
from zoneinfo import ZoneInfo

import numpy as np

from app.bandit.arrays import IntArray
from app.files import times
from app.files.errors import InputError
from app.files.packing import MIB
from app.files.prices.layouts.plain import Quote, When, quotes
from app.files.prices.series import DEFAULT_TIMEZONE, Prices, time_zone
from app.files.tables import ReadOptions, tables
from app.files.times import Order, Stamp

MOST_BYTES = 512 * MIB
_MOST_PRICES = 20_000_000
T = TypeVar("T")


def read_prices(path: Path, options: ReadOptions | None = None) -> Prices:
    options, found = options or ReadOptions(), _Quotes()
    zone, unknown = time_zone(options.timezone or DEFAULT_TIMEZONE), []
    for table in tables(path, MOST_BYTES, options):
        found.tables.append(table.name)
        found.notes += table.notes
        if (listed := quotes(table)) is None:
            unknown.append(table)
        for quote in listed or ():
            found.add(quote)
    if unknown and len(unknown) == len(found.tables):
        line, cells = unknown[0].head[0]
        raise unknown[0].error(
            line,
            f"found no header with a price column (such as Settlement Point Price, LMP or Price) and a date or time"
            f" column; the file starts with {', '.join(cells)[:120]!r}",
        )
    found.notes += [f"{table.name} holds no prices, and was passed over" for table in unknown]
    if np.isnan(found.price).all():
        raise InputError(f"{path}: it holds no prices")
    return found.grid(path, zone, options)


class _Quotes:
    """Quotes in compact columns, since a year of ERCOT's nodes runs to millions."""

    def __init__(self) -> None:
        self.tables: list[str] = []
        self.notes: list[str] = []
        self.price = array("d")
        self._table, self._line, self._location, self._when = (array("i") for _ in range(4))
        self._weighted = array("b")
        self._locations: dict[str, int] = {}
        self._spellings: list[str] = []
        self._whens: dict[When, int] = {}
        self._first_quote: list[int] = []

    def add(self, quote: Quote) -> None:
        if len(self.price) == _MOST_PRICES:
            raise InputError(f"{self.tables[-1]}: it has more than the limit of {_MOST_PRICES:,} prices")
        if (location := self._locations.setdefault(quote.location.casefold(), len(self._locations))) == len(
            self._spellings
        ):
            self._spellings.append(quote.location)
        if (when := self._whens.setdefault(quote.when, len(self._whens))) == len(self._first_quote):
            self._first_quote.append(len(self.price))
        self.price.append(quote.price)
        self._table.append(len(self.tables) - 1)
        self._line.append(quote.line)
        self._location.append(location)
        self._when.append(when)
        self._weighted.append(quote.is_energy_weighted)

    def _error(self, quote: int, cause: str) -> InputError:
        return InputError(f"{self.tables[self._table[quote]]}, line {self._line[quote]}: {cause}")

    def _about(self, when: When, text: str, work: Callable[[], T]) -> T:
        try:
            return work()
        except ValueError as error:
            raise self._error(self._first_quote[self._whens[when]], f"the time {text[:40]!r} {error}") from None

    def grid(self, path: Path, zone: ZoneInfo, options: ReadOptions) -> Prices:
        price, location, when = np.asarray(self.price), np.asarray(self._location), np.asarray(self._when)
        weighted = np.asarray(self._weighted, bool)
        # ERCOT lists a load zone twice. Its energy-weighted price counts only where there is no other.
        kept = np.flatnonzero(~(weighted & np.isin(location, location[~weighted])))
        candidates, lengths_s = self._instants(zone, options, priced=np.unique(when[~np.isnan(price)]))
        kept = kept[candidates[when[kept], 0] >= 0]
        start_s = self._starts(kept, candidates)
        step_s = self._step(path, kept, start_s, lengths_s)

        used = np.unique(location[kept])
        intervals = int(start_s.max() - start_s.min()) // step_s + 1
        if intervals * len(used) > 2 * _MOST_PRICES:
            raise self._error(
                int(kept[start_s.argmax()]), f"the times span {intervals:,} intervals; is a date mistyped?"
            )
        cell = (start_s - start_s.min()) // step_s * len(used) + np.searchsorted(used, location[kept])
        cell, kept = cell[~np.isnan(price[kept])], kept[~np.isnan(price[kept])]
        if not len(kept):
            raise InputError(f"{path}: it holds no prices")
        grid = np.full(intervals * len(used), np.nan)
        grid[cell[::-1]] = price[kept][::-1]
        if len(clash := np.flatnonzero(grid[cell] != price[kept])):
            later, earlier = int(kept[clash[0]]), int(kept[np.argmax(cell == cell[clash[0]])])
            raise self._error(
                later,
                f"{self._spellings[location[later]]} has the price {price[later]:g}, and line {self._line[earlier]}"
                f" gives it {price[earlier]:g} for the same time",
            )
        if repeats := len(kept) - int((~np.isnan(grid)).sum()):
            self.notes.append(f"{repeats:,} prices stand twice, and were counted once")
        names = np.array(self._spellings, object)[used]
        order = np.argsort(names)
        by_location = grid.reshape(intervals, len(used))[:, order]
        notes = tuple(dict.fromkeys(self.notes))
        return Prices(list(names[order]), int(start_s.min()), step_s // 60, by_location, zone.key, path.name, notes)

    def _instants(self, zone: ZoneInfo, options: ReadOptions, priced: IntArray) -> tuple[IntArray, set[int]]:
        """Return the first and second instant that each written time may mean, and the intervals' stated lengths."""
        stamps: dict[str, Stamp] = {}
        for when in self._whens:
            for text in {when.stamp, when.end or when.stamp} - stamps.keys():
                stamps[text] = self._about(when, text, lambda text=text: Stamp.parse(text))  # type: ignore[misc]
        order = options.date_order or self._date_order(stamps)

        def instants(when: When, text: str) -> tuple[int, int]:
            stamp = stamps[text]
            offset_s = 0 if when.is_utc and stamp.offset_seconds is None else stamp.offset_seconds
            return self._about(
                when, text, lambda: times.instants(stamp.day(order), stamp.seconds + when.plus_seconds, offset_s, zone)
            )

        candidates, lengths_s, has_price = np.full((len(self._whens), 2), -1), set(), set(priced.tolist())
        for when, number in self._whens.items():
            try:
                first, second = instants(when, when.stamp)
            except InputError:
                if number in has_price:
                    raise
                continue  # a sheet's empty cells in the hour that clocks skip
            candidates[number] = (
                (first, second) if when.is_repeat is None else (second if when.is_repeat else first,) * 2
            )
            if when.minutes:
                lengths_s.add(when.minutes * 60)
            elif when.end and (when.is_utc or stamps[when.end].offset_seconds is not None):
                lengths_s.add(instants(when, when.end)[0] - first)
        if any(stamps[when.stamp].offset_seconds is None and not when.is_utc for when in self._whens):
            self.notes.append(f"times without an offset were taken to be in {zone.key} (--timezone changes that)")
        else:
            self.notes.append(f"times carry their own offsets; days are those of {zone.key} (--timezone changes that)")
        return candidates, lengths_s

    def _date_order(self, stamps: dict[str, Stamp]) -> Order:
        if order := times.evident_order(stamps.values()):
            if order == "dmy":
                self.notes.append("dates were read with the day first (--date-order changes that)")
            return order
        when = next(when for when in self._whens if stamps[when.stamp].order is None or when.end)
        if not (when.is_ercot or stamps[when.stamp].is_twelve_hour):
            cause = f"the date {when.stamp[:40]!r} could have its month or its day first; give --date-order mdy or dmy"
            raise self._error(self._first_quote[self._whens[when]], cause)
        self.notes.append("dates were read with the month first, as in the US (--date-order changes that)")
        return "mdy"

    def _starts(self, kept: IntArray, candidates: IntArray) -> IntArray:
        """Return each quote's start. A clock time that comes twice with no flag is told apart by the order of rows."""
        first, second = candidates[np.asarray(self._when)[kept]].T
        start_s, seen = first.copy(), set()
        in_doubt = np.flatnonzero(first != second)
        for at in in_doubt if first[0] <= first[-1] else in_doubt[::-1]:
            if (key := (self._location[kept[at]], first[at])) in seen:
                start_s[at] = second[at]
            seen.add(key)
        if len(in_doubt):
            self.notes.append("the hour that comes twice when clocks go back was told apart by the order of its rows")
        return start_s

    def _step(self, path: Path, kept: IntArray, start_s: IntArray, lengths_s: set[int]) -> int:
        if len(lengths_s) > 1:
            minutes = " and ".join(f"{length / 60:g}" for length in sorted(lengths_s)[:2])
            raise InputError(f"{path}: it mixes intervals of {minutes} minutes; keep to one market")
        gaps_s, counts = np.unique(np.diff(np.unique(start_s)), return_counts=True)
        if not lengths_s and not len(gaps_s):
            raise self._error(int(kept[0]), "there is only one time and no end, so the interval's length is unknown")
        step_s = lengths_s.pop() if lengths_s else int(gaps_s[counts.argmax()])
        if step_s % 60 or not 0 < step_s <= 86400:
            raise self._error(
                int(kept[0]), f"the intervals last {step_s} seconds, which is not whole minutes up to a day"
            )
        phases, counts = np.unique(start_s % step_s, return_counts=True)
        if len(phases) > 1:
            stray = int(kept[np.argmax(start_s % step_s != phases[counts.argmax()])])
            raise self._error(stray, f"this time is off the {step_s // 60}-minute grid of the others")
        return step_s
