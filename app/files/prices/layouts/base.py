"""What a layout is, and the reading of cells that layouts share."""

import math
import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import chain

from app.files.prices.quotes import Quote, When
from app.files.prices.units import refuse_foreign, with_units
from app.files.tables import Row, Table, key_of
from app.files.times import Stamp, seconds_of_day

ONE_SERIES = "system"
CENTRAL, EASTERN = "America/Chicago", "America/New_York"
Columns = Mapping[str, Sequence[str]]
"""Each role's headings, in order of preference. Case, spacing and punctuation do not matter."""
COMMON: Columns = {
    "price": ("Settlement Point Price", "SPP", "LMP", "Price"),
    "location": (
        *("Settlement Point Name", "Settlement Point", "Location", "Location Name", "Node", "Node ID"),
        *("Zone", "Load Zone", "Hub", "Bus Name", "Data Center", "Data Centre", "Site"),
    ),
    "location_type": ("Settlement Point Type", "Location Type"),
    "date": ("Delivery Date", "Date", "Oper Day", "Operating Day"),
    "repeated": ("Repeated Hour Flag", "DST Flag"),
    "component": ("LMP Type",),
}
_UNIT_COLUMNS: Columns = {"currency": ("Currency",), "unit": ("Unit", "Units", "UOM", "Price Unit")}
_FLAGS = dict.fromkeys(("y", "yes", "true", "1"), True) | dict.fromkeys(("n", "no", "false", "0", ""), False)
_PARTS_OF_A_PRICE = ("MCE", "MCC", "MCL", "MLC", "MGHG")  # energy, congestion, losses and greenhouse gases


@dataclass(frozen=True)
class Layout:
    name: str
    timezone: str
    columns: Columns
    needs: Sequence[str]
    """The roles that its header must have. Of ``a|b``, either will do."""
    read: Callable[["Sheet"], Iterator[Quote]]
    also: Callable[[set[str], list[str]], bool] = lambda roles, cells: True
    """Any further test of a header, given its roles and its cells."""
    is_month_first: bool = True

    @cached_property
    def keys(self) -> dict[str, list[str]]:
        keys = {role: list(map(key_of, names)) for role, names in {**_UNIT_COLUMNS, **self.columns}.items()}
        return keys | {"price": with_units(keys.get("price", []))}

    def roles(self, keys: set[str]) -> set[str]:
        return {role for role, names in self.keys.items() if not keys.isdisjoint(names)}

    def lacking(self, roles: set[str]) -> list[str]:
        return [need.partition("|")[0] for need in self.needs if roles.isdisjoint(need.split("|"))]


@lru_cache(maxsize=4096)
def _name(text: str) -> str:
    return " ".join("".join(c for c in unicodedata.normalize("NFKC", text) if c.isprintable() or c.isspace()).split())


class Sheet:
    """A table whose header has been found."""

    def __init__(self, table: Table, header_at: int, layout: Layout, stamps: str | None) -> None:
        self.table, self.stamps = table, stamps
        self.titles, (line, self.header) = table.head[:header_at], table.head[header_at]
        self.at = table.columns(header_at, layout.keys)
        self._header_at = header_at
        if "price" in self.at:
            refuse_foreign(table, line, self.header[self.at["price"]])
        for line, cells in self.titles:
            if re.search(r"(/|per )\s*[km]wh|currency", (title := " ".join(cells)).casefold()):
                refuse_foreign(table, line, title)

    def sample(self, *roles: str) -> list[tuple[str, ...]]:
        """Return these columns of the first rows."""
        rows = (cells for _, cells in self.table.head[self._header_at + 1 :] if len(cells) >= len(self.header))
        return [tuple(cells[self.at[role]].strip() for role in roles) for cells in rows]

    def rows(self) -> Iterator[Row]:
        """Yield the rows under the header, but for those that hold only a part of a price."""
        units, component_at = [self.at[role] for role in _UNIT_COLUMNS if role in self.at], self.at.get("component")
        for line, cells in self.table.body(self._header_at + 1, len(self.header), self.header):
            for column in units:
                refuse_foreign(self.table, line, cells[column], is_unit=True)
            if component_at is None or self.is_whole_price(line, cells[component_at]):
                yield line, cells

    def is_whole_price(self, line: int, component: str) -> bool:
        if (kind := component.strip().upper()) != "LMP" and kind not in _PARTS_OF_A_PRICE:
            raise self.table.error(line, f"the type {kind[:40]!r} is none of LMP, {', '.join(_PARTS_OF_A_PRICE)}")
        return kind == "LMP"

    def quotes(
        self, roles: Sequence[str], when_of: Callable[[int, dict[str, str]], When], rows: Iterable[Row] | None = None
    ) -> Iterator[Quote]:
        """Yield a quote for each row. ``when_of`` gets its line and its cells in those roles, once for each time."""
        timing = {role: self.at[role] for role in roles if role in self.at}
        price_at, kind_at, id_at = self.at["price"], self.at.get("location_type"), self.at.get("location_id")
        known: dict[tuple[str, ...], When] = {}
        for line, cells in self.rows() if rows is None else rows:
            written = tuple([cells[column] for column in timing.values()])
            if (when := known.get(written)) is None:
                when = known[written] = when_of(line, dict(zip(timing, map(str.strip, written), strict=True)))
            is_weighted = kind_at is not None and cells[kind_at].strip().upper().endswith(("EW", "ENERGY WEIGHTED"))
            id_ = "" if id_at is None else cells[id_at].strip().removesuffix(".0")
            yield Quote(line, self.location(line, cells), when, self.price(line, cells[price_at]), is_weighted, id_)

    def location(self, line: int, cells: list[str]) -> str:
        if (column := self.at.get("location")) is None:
            return ONE_SERIES
        if not 0 < len(name := _name(cells[column])) <= 200:
            raise self.table.error(line, f"the location is {'longer than 200 characters' if name else 'empty'}")
        return name

    def price(self, line: int, text: str) -> float:
        if not text.isascii():
            refuse_foreign(self.table, line, text)
        if abs(price := self.table.number(line, text, "the price") if text.strip() else math.nan) > 1e9:
            raise self.table.error(line, f"the price {text.strip()[:40]!r} is beyond any market's")
        return price

    def flag(self, line: int, text: str | None, name: str = "the repeated-hour flag") -> bool | None:
        if text is not None and text.strip().lower() not in _FLAGS:
            raise self.table.error(line, f"{name} {text[:40]!r} is not Y or N")
        return None if text is None else _FLAGS[text.strip().lower()]

    def hour_ending(self, line: int, text: str) -> int:
        """Return the seconds from midnight to the start of that hour."""
        clock = 25 * 3600 if text in ("25:00", "25:00:00") else seconds_of_day(text)
        hour = self.table.number(line, text, "the hour") if clock is None else clock / 3600
        if hour not in range(1, 26):
            raise self.table.error(line, f"the hour ending {text!r} is not a whole hour from 1 to 24")
        return int(hour - 1) * 3600

    def are_hourly(self, role: str) -> tuple[bool | None, Iterator[Row]]:
        """Say whether a column's stamps are hours, and return all rows. One stamp alone, on the hour, gives None."""
        rows, read, hours = self.rows(), [], set()
        for line, cells in rows:
            read.append((line, cells))
            if (text := cells[self.at[role]]) not in hours:
                try:
                    is_on_the_hour = Stamp.parse(text).seconds % 3600 == 0
                except ValueError as error:
                    raise self.table.error(line, f"the time {text[:40]!r} {error}") from None
                hours.add(text)
                if not is_on_the_hour or len(hours) > 2:
                    return is_on_the_hour, chain(read, rows)
        return None if len(hours) == 1 else True, iter(read)
