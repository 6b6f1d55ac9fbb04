"""MISO. A row has a node's day in columns HE 1 to HE 24, in standard time all year. The date is in the title."""

import re
from collections.abc import Iterator
from contextlib import suppress

from app.files.prices.layouts.base import Layout, Sheet
from app.files.prices.quotes import Quote, When
from app.files.tables import key_of
from app.files.times import Stamp


def _date_in(cells: list[str]) -> str | None:
    for text in (word for cell in cells for word in (cell.strip(), *cell.split())):
        with suppress(ValueError):
            Stamp.parse(text)
            return text
    return None


def _read(sheet: Sheet) -> Iterator[Quote]:
    hours = {at: int(key[2:]) for at, key in enumerate(map(key_of, sheet.header)) if re.fullmatch(r"he[0-9]+", key)}
    day = next(filter(None, (_date_in(cells) for _, cells in sheet.titles)), None)
    for line, cells in sheet.rows():
        if not (cells[sheet.at["value"]].strip() or any(cells[at].strip() for at in list(hours)[1:])):
            day = _date_in(cells) or day  # the title of a further day's file
        elif sheet.is_whole_price(line, cells[sheet.at["value"]]):
            if (date := cells[sheet.at["date"]].strip() if "date" in sheet.at else day) is None:
                raise sheet.table.error(line, "no date stands above the header, where MISO has it on line 2")
            for at, hour in hours.items():
                when = When(date, (hour - 1) * 3600, minutes=60, is_ercot=True)
                yield Quote(line, sheet.location(line, cells), when, sheet.price(line, cells[at]))


LAYOUT = Layout(
    "MISO",
    "EST",
    {"hour": ("HE 1", "HE 01"), "location": ("Node",), "value": ("Value",), "date": ("MARKET_DAY",)},
    ("hour", "location", "value"),
    _read,
)
