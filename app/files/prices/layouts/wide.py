"""A row for each location and day, and a column for each time of day."""

from collections.abc import Iterator

from app.files.prices.layouts.base import CENTRAL, COMMON, Layout, Sheet
from app.files.prices.quotes import Quote, When
from app.files.times import seconds_of_day


def _clocks(header: list[str]) -> dict[int, int]:
    return {column: clock for column, cell in enumerate(header) if (clock := seconds_of_day(cell)) is not None}


def _read(sheet: Sheet) -> Iterator[Quote]:
    clocks = _clocks(sheet.header)
    first_s, second_s, *_ = sorted(clocks.values())
    # Columns that run up to 24:00 name the ends of their intervals.
    are_ends = sheet.stamps == "end" if sheet.stamps else max(clocks.values()) == 86400 and first_s > 0
    if are_ends and list(clocks.values())[-1] == 0:
        clocks[max(clocks)] = 86400
    shift_s = second_s - first_s if are_ends else 0
    for line, cells in sheet.rows():
        location, day = sheet.location(line, cells), cells[sheet.at["date"]].strip()
        for column, clock_s in clocks.items():
            yield Quote(line, location, When(day, clock_s - shift_s), sheet.price(line, cells[column]))


LAYOUT = Layout(
    "a column for each time of day",
    CENTRAL,
    {"date": COMMON["date"], "location": ("Data Center", "Data Centre", "Site", *COMMON["location"])},
    ("date",),
    _read,
    also=lambda _, cells: len(_clocks(cells)) > 1,
    is_month_first=False,
)
