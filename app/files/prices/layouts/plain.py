"""The layouts in which prices are published, each reduced to quotes of a location, a time and a price."""

import math
import unicodedata
from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

from app.files.tables import Table, key_of
from app.files.times import seconds_of_day

ONE_SERIES = "system"
_LOCATIONS = (
    "settlementpointname",
    "settlementpoint",
    "location",
    "node",
    "nodeid",
    "zone",
    "loadzone",
    "hub",
    "busname",
)
_UNITS = ("", "usdmwh", "mwh", "permwh", "usdpermwh")
_COLUMNS = {
    "utc": ("intervalstarttimegmt", "intervalstartutc", "datetimeutc", "timestamputc", "timeutc"),
    "start": ("intervalstart", "intervalstartlocal", "datetime", "timestamp"),
    "end": ("intervalendtimegmt", "intervalendutc", "intervalend", "intervalendlocal"),
    "date": ("deliverydate", "date", "operday", "operatingday"),
    "time": ("time",),
    "hour_ending": ("deliveryhour", "hourending"),
    "quarter": ("deliveryinterval",),
    "repeated": ("repeatedhourflag", "dstflag"),
    "site": ("datacenter", "datacentre", "site"),
    "location": _LOCATIONS,
    "location_type": ("settlementpointtype", "locationtype"),
    "component": ("lmptype",),
    "price": [name + unit for name in ("settlementpointprice", "spp", "lmp", "price") for unit in _UNITS],
    "oasis_price": ("mw", "value", "prc"),
}
_FLAGS = {
    "y": True,
    "yes": True,
    "true": True,
    "1": True,
    "n": False,
    "no": False,
    "false": False,
    "0": False,
    "": False,
}


_PARTS_OF_A_PRICE = ("MCE", "MCC", "MCL", "MGHG")  # CAISO's energy, congestion, loss and greenhouse-gas components


class When(NamedTuple):
    stamp: str
    plus_seconds: int = 0
    is_repeat: bool | None = None
    """Whether this is the second of a clock time that comes twice. None where the layout does not say."""
    end: str | None = None
    minutes: int | None = None
    is_utc: bool = False
    is_ercot: bool = False


class Quote(NamedTuple):
    line: int
    location: str
    when: When
    price: float
    """NaN for an empty cell."""
    is_energy_weighted: bool = False


def _roles(cells: list[str]) -> set[str]:
    keys = set(map(key_of, cells))
    return {role for role, names in _COLUMNS.items() if not keys.isdisjoint(names)}


def _is_long(cells: list[str]) -> bool:
    roles = _roles(cells)
    has_price = "price" in roles or {"oasis_price", "component"} <= roles
    return has_price and not roles.isdisjoint({"utc", "start", "date", "time"})


def _is_wide(cells: list[str]) -> bool:
    return "date" in _roles(cells) and sum(seconds_of_day(cell) is not None for cell in cells) > 1


def quotes(table: Table) -> Iterator[Quote] | None:
    """Return the table's quotes, or None if no row of it is the header of a known layout."""
    if (header_at := table.find(lambda cells: _is_long(cells) or _is_wide(cells))) is None:
        return None
    layout = _long if _is_long(table.head[header_at][1]) else _wide
    return layout(table, header_at, table.columns(header_at, _COLUMNS))


@lru_cache(maxsize=4096)
def _name(text: str) -> str:
    return " ".join("".join(c for c in unicodedata.normalize("NFC", text) if c.isprintable() or c.isspace()).split())


def _location(table: Table, line: int, cells: list[str], column: int | None) -> str:
    if column is None:
        return ONE_SERIES
    if not 0 < len(name := _name(cells[column])) <= 200:
        raise table.error(line, "the location is longer than 200 characters" if name else "the location is empty")
    return name


def _price(table: Table, line: int, text: str) -> float:
    if abs(price := table.number(line, text, "the price") if text.strip() else math.nan) > 1e9:
        raise table.error(line, f"the price {text.strip()[:40]!r} is beyond any market's")
    return price


def _long(table: Table, header_at: int, at: dict[str, int]) -> Iterator[Quote]:
    """A row per location and interval: ERCOT's reports and API, CAISO OASIS, gridstatus and plain series."""
    header = table.head[header_at][1]
    price_at, location_at = at.get("price", at.get("oasis_price", 0)), at.get("location", at.get("site"))
    timing = {
        role: at[role]
        for role in ("utc", "start", "end", "date", "time", "hour_ending", "quarter", "repeated")
        if role in at
    }
    known: dict[tuple[str, ...], When] = {}
    for line, cells in table.body(header_at + 1, len(header), header):
        if (component := cells[at["component"]].strip().upper() if "component" in at else "LMP") in _PARTS_OF_A_PRICE:
            continue
        if component != "LMP":
            raise table.error(line, f"the type {component[:40]!r} is none of LMP, {', '.join(_PARTS_OF_A_PRICE)}")
        written = tuple(cells[column] for column in timing.values())
        if (when := known.get(written)) is None:
            when = known[written] = _when(table, line, dict(zip(timing, map(str.strip, written), strict=True)))
        kind = cells[at["location_type"]].strip().upper() if "location_type" in at else ""
        location, price = _location(table, line, cells, location_at), _price(table, line, cells[price_at])
        yield Quote(line, location, when, price, kind.endswith(("EW", "ENERGY WEIGHTED")))


def _when(table: Table, line: int, cell: dict[str, str]) -> When:
    repeated = _FLAGS.get(cell["repeated"].lower()) if "repeated" in cell else None
    if "repeated" in cell and repeated is None:
        raise table.error(line, f"the repeated-hour flag {cell['repeated'][:40]!r} is not Y or N")
    if "utc" in cell or "start" in cell:
        return When(cell.get("utc", cell.get("start", "")), 0, repeated, cell.get("end"), is_utc="utc" in cell)
    if "date" in cell and "hour_ending" in cell:
        clock = seconds_of_day(cell["hour_ending"])
        hour = table.number(line, cell["hour_ending"], "the hour") if clock is None else clock / 3600
        quarter = table.number(line, cell["quarter"], "the interval") if "quarter" in cell else 1
        if hour not in range(1, 25):
            raise table.error(line, f"the hour ending {cell['hour_ending']!r} is not a whole hour from 1 to 24")
        if quarter not in range(1, 5):
            raise table.error(line, f"the interval {cell['quarter']!r} is not from 1 to 4")
        seconds = int((hour - 1) * 3600 + (quarter - 1) * 900)
        return When(cell["date"], seconds, repeated, minutes=15 if "quarter" in cell else 60, is_ercot=True)
    if "date" in cell and "time" in cell:
        if (clock := seconds_of_day(cell["time"])) is None:
            raise table.error(line, f"the time {cell['time'][:40]!r} is not one such as 17:15")
        return When(cell["date"], clock, repeated)
    return When(cell.get("date", cell.get("time", "")), 0, repeated)


def _wide(table: Table, header_at: int, at: dict[str, int]) -> Iterator[Quote]:
    """A row per location and day, and a column per time of day."""
    header = table.head[header_at][1]
    clocks = {column: clock for column, cell in enumerate(header) if (clock := seconds_of_day(cell)) is not None}
    # Columns that run up to 24:00 name the ends of their intervals.
    shift = min(clocks.values()) if max(clocks.values()) == 86400 else 0
    for line, cells in table.body(header_at + 1, len(header), header):
        location, day = _location(table, line, cells, at.get("site", at.get("location"))), cells[at["date"]].strip()
        for column, clock in clocks.items():
            yield Quote(line, location, When(day, clock - shift), _price(table, line, cells[column]))
