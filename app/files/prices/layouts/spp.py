"""SPP. Stamps end their interval: an hour a day ahead, and five minutes in real time, where a file may hold one."""

from collections.abc import Iterator

from app.files.prices.layouts.base import CENTRAL, Layout, Sheet
from app.files.prices.quotes import Quote, When


def _read(sheet: Sheet) -> Iterator[Quote]:
    is_hourly, rows = sheet.are_hourly("end")
    minutes = 60 if is_hourly else 5
    return sheet.quotes(("end",), lambda _, cell: When(cell["end"], minutes=minutes, is_utc=True, is_end=True), rows)


LAYOUT = Layout(
    "SPP",
    CENTRAL,
    {
        "price": ("LMP",),
        "end": ("GMTIntervalEnd", "GMT Interval"),
        "location": ("Settlement Location", "Settlement Location Name"),
    },
    ("price", "end", "location"),
    _read,
)
