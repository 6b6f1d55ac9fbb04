"""ERCOT's reports and API. Hours 1 to 24 end the hour, and in real time each has four intervals."""

from collections.abc import Iterator

from app.files.prices.layouts import plain
from app.files.prices.layouts.base import CENTRAL, Layout, Sheet
from app.files.prices.quotes import Quote, When


def _read(sheet: Sheet) -> Iterator[Quote]:
    def when(line: int, cell: dict[str, str]) -> When:
        quarter = sheet.table.number(line, cell["quarter"], "the interval") if "quarter" in cell else 1
        if quarter not in range(1, 5):
            raise sheet.table.error(line, f"the interval {cell['quarter']!r} is not from 1 to 4")
        seconds = sheet.hour_ending(line, cell["hour"]) + int(quarter - 1) * 900
        is_repeat = sheet.flag(line, cell.get("repeated"))
        return When(cell["date"], seconds, is_repeat, minutes=15 if "quarter" in cell else 60, is_ercot=True)

    return sheet.quotes(("date", "hour", "quarter", "repeated"), when)


LAYOUT = Layout(
    "ERCOT",
    CENTRAL,
    {**plain.COLUMNS, "quarter": ("Delivery Interval",)},
    ("price", "date", "hour"),
    _read,
    also=lambda roles, _: roles.isdisjoint({"utc", "start"}),
)
