"""A row for each time and perhaps location, as people make their own."""

from collections.abc import Iterator
from contextlib import suppress

from app.files.prices.layouts.base import CENTRAL, COMMON, Columns, Layout, Sheet
from app.files.prices.quotes import Quote, When
from app.files.times import Stamp, seconds_of_day

COLUMNS: Columns = {
    **COMMON,
    "start": (
        *("Interval Start", "Interval Start Local", "Datetime", "Timestamp"),
        *("Starts At", "Interval Beginning", "Period Start"),
    ),
    "utc": ("INTERVALSTARTTIME_GMT", "Interval Start UTC", "Datetime UTC", "Timestamp UTC", "Time UTC"),
    "utc_end": ("INTERVALENDTIME_GMT", "Interval End UTC"),
    "end": ("Interval End", "Interval End Local", "Interval Ending", "Ends At", "Period End", "End Time", "End"),
    "time": ("Time", "Start Time", "Start"),
    "hour": ("Hour Ending", "Delivery Hour", "HE"),
}
_TIMING = ("utc", "start", "date", "time", "utc_end", "end", "repeated")


def _clock_s(text: str) -> int | None:
    """Return the time of day in a stamp, or in a cell that has nothing else."""
    with suppress(ValueError):
        return Stamp.parse(text).seconds % 86400
    return None if (seconds := seconds_of_day(text)) is None else seconds % 86400


def _stamps_are_ends(sheet: Sheet) -> bool:
    """Say whether a column of ends, or of hours ending, mostly repeats the time that would be taken for the start."""
    roles = [role for role in ("utc", "start", "time", "date") if role in sheet.at]
    ends = [role for role in ("utc_end" if "utc" in sheet.at else "end", "hour") if role in sheet.at]
    if not (roles and ends) or (roles[0], ends[0]) == ("utc", "hour"):
        return False
    pairs = [(stamp, _clock_s(stamp), end) for stamp, end in sheet.sample(roles[0], ends[0])]
    if ends[0] == "hour":  # only a stamp on the hour tells
        pairs = [
            (s, at, f"{end}:00" if end.isdigit() else end) for s, at, end in pairs if at is not None and not at % 3600
        ]
    # Days that run from midnight to midnight have the same time at both ends.
    same = [at == _clock_s(end) and (at != 0 or stamp == end or len(end) < 9) for stamp, at, end in pairs]
    return 2 * sum(same) > len(same)


def read(sheet: Sheet) -> Iterator[Quote]:
    is_shown = sheet.stamps is None and _stamps_are_ends(sheet)
    if is_shown:
        sheet.table.notes.append("the times end their intervals, as the column beside them shows")
    is_end = is_shown or sheet.stamps == "end"

    def when(line: int, cell: dict[str, str]) -> When:
        is_repeat, is_utc = sheet.flag(line, cell.get("repeated")), "utc" in cell
        end, stamp = cell.get("utc_end" if is_utc else "end"), cell.get("utc", cell.get("start"))
        if stamp is None and "date" in cell and ("time" in cell or end is not None):
            text = cell.get("time", end or "")
            if (clock_s := seconds_of_day(text)) is not None:
                return When(cell["date"], clock_s, is_repeat, is_end=is_end or "time" not in cell)
            if _clock_s(text) is None:
                raise sheet.table.error(line, f"the time {text[:40]!r} is not one such as 17:15")
            stamp = cell.get("time")
        elif stamp is None:
            stamp = cell.get("date", cell.get("time"))
        if stamp is None:
            return When(end or cell.get("utc_end", ""), 0, is_repeat, is_utc=end is None, is_end=True)
        if end is None or seconds_of_day(end) is not None or (is_end and _clock_s(end) == _clock_s(stamp)):
            return When(stamp, 0, is_repeat, is_utc=is_utc, is_end=is_end)
        return When(stamp, 0, is_repeat, end, is_utc=is_utc)

    return sheet.quotes(_TIMING, when)


LAYOUT = Layout(
    "a plain series", CENTRAL, COLUMNS, ("price", "start|utc|date|time|end|utc_end"), read, is_month_first=False
)
