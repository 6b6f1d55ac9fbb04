"""NYISO. Under one header, hourly stamps start their hour, and real-time ones end an interval of any length."""

from collections.abc import Iterator

from app.files.prices.layouts.base import EASTERN, Layout, Sheet
from app.files.prices.quotes import Quote, When

_IS_REPEAT = {"EDT": False, "EST": True}


def _read(sheet: Sheet) -> Iterator[Quote]:
    is_hourly, rows = sheet.are_hourly("start")
    if is_hourly is None and sheet.stamps is None:
        cause = "one time alone could start an hour or end five minutes; give --stamps start or end"
        raise sheet.table.error(next(rows)[0], cause)
    is_end = sheet.stamps == "end" if sheet.stamps else not is_hourly
    minutes = 60 if is_hourly or (is_hourly is None and not is_end) else 5

    def when(_: int, cell: dict[str, str]) -> When:
        is_repeat = _IS_REPEAT.get(cell.get("clock", "").upper())
        return When(cell["start"], 0, is_repeat, minutes=minutes, is_end=is_end, is_since_last=is_end and minutes == 5)

    quotes = sheet.quotes(("start", "clock"), when, rows)
    return _one_a_minute(sheet, quotes) if minutes == 5 else quotes


def _one_a_minute(sheet: Sheet, quotes: Iterator[Quote]) -> Iterator[Quote]:
    """A spreadsheet drops the seconds, which leaves some intervals with no length."""
    last: dict[str, When] = {}
    for quote in quotes:
        if quote.when.stamp.count(":") == 1:
            if not last:
                sheet.table.notes.append("the times have lost their seconds, so prices were weighted by whole minutes")
            if last.get(quote.location) == quote.when:
                continue
            last[quote.location] = quote.when
        yield quote


LAYOUT = Layout(
    "NYISO",
    EASTERN,
    {"price": ("LBMP",), "start": ("Time Stamp",), "location": ("Name",), "clock": ("Time Zone",)},
    ("price", "start", "location"),
    _read,
)
