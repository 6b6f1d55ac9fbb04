"""Dates and times as files write them. Functions raise ValueError with the rest of a sentence about the cell."""

import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta, tzinfo
from typing import Literal

Order = Literal["mdy", "dmy"]
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_CLOCK = r"(?P<hour>\d{1,2}):(?P<minute>[0-5]\d)(:(?P<second>[0-5]\d)([.,]0+)?)?\s*(?P<half>[ap])?(\.?m\.?)?"
_OFFSET = r"\s*(?P<offset>z|utc|gmt|[+-]\d\d(:?[0-5]\d)?)?"
_DATE = r"(?P<a>\d{1,4}|[a-z]{3,9})(?P<mark>[-/. ]) ?(?P<b>\d{1,2}|[a-z]{3,9})[-/., ] ?(?P<c>\d{1,4})"
_STAMP = re.compile(rf"{_DATE}((t|,?\s+){_CLOCK}{_OFFSET})?", re.ASCII)
_TIME_OF_DAY = re.compile(_CLOCK, re.ASCII)
_COMPACT = re.compile(r"((?:19|20)\d\d)(\d\d)(\d\d)\b", re.ASCII)


def _plain(text: str) -> str:
    return unicodedata.normalize("NFKC", text).strip().lower()


def _seconds(match: re.Match[str]) -> int:
    hour = int(match["hour"])
    if hour > (12 if match["half"] else 24):
        raise ValueError("has no such hour")
    if match["half"]:
        hour = hour % 12 + 12 * (match["half"] == "p")
    return hour * 3600 + int(match["minute"]) * 60 + int(match["second"] or 0)


def seconds_of_day(text: str) -> int | None:
    """Return the seconds since midnight of a time such as 00:15, 24:00 or 1:00 PM, or None if it is no time."""
    match = _TIME_OF_DAY.fullmatch(_plain(text))
    return _seconds(match) if match and int(match["hour"]) <= (12 if match["half"] else 24) else None


@dataclass(frozen=True)
class Stamp:
    """A date and time as written. Its day and month may still be in doubt."""

    year: int
    first: int
    second: int
    order: Order | None
    seconds: int
    offset_seconds: int | None
    is_twelve_hour: bool

    @classmethod
    def parse(cls, text: str) -> "Stamp":
        if not (match := _STAMP.fullmatch(_COMPACT.sub(r"\1-\2-\3", _plain(text)))):
            raise ValueError("is not a date such as 2024-08-01 or 08/01/2024" if text.strip() else "is empty")
        a, b, c = match["a"], match["b"], match["c"]
        order: Order | None = "mdy" if a.isalpha() else "dmy" if b.isalpha() or match["mark"] == "." else None
        if len(a) == 4 and a.isdigit():
            a, b, c, order = b, c, a, "mdy"
        if len(c) not in (2, 4) or any(part.isalpha() and part[:3] not in _MONTHS for part in (a, b)):
            raise ValueError("is not a date")
        first, second = (_MONTHS.index(part[:3]) + 1 if part.isalpha() else int(part) for part in (a, b))
        year, offset = int(c) + 2000 * (len(c) == 2), None
        if not 1970 <= year <= 2200:
            raise ValueError("is not in a year from 1970 to 2200")
        if zone := match["offset"]:
            digits = zone[1:].replace(":", "").ljust(4, "0") if zone[0] in "+-" else "0000"
            offset = (int(digits[:2]) * 3600 + int(digits[2:]) * 60) * (-1 if zone[0] == "-" else 1)
        return cls(year, first, second, order, _seconds(match) if match["hour"] else 0, offset, bool(match["half"]))

    def day(self, order: Order) -> date:
        month, day = (self.first, self.second) if (self.order or order) == "mdy" else (self.second, self.first)
        try:
            return date(self.year, month, day)
        except ValueError:
            raise ValueError(
                f"is not a date with the {'month' if (self.order or order) == 'mdy' else 'day'} first"
            ) from None


def evident_order(stamps: Collection[Stamp]) -> Order | None:
    """Return whether months or days come first, where a day above 12 or a run of days shows it."""
    doubtful = {
        (each.year, each.first, each.second) for each in stamps if each.order is None and each.first != each.second
    }
    if not doubtful or any(second > 12 for _, _, second in doubtful):
        return "mdy"
    if any(first > 12 for _, first, _ in doubtful):
        return "dmy"
    days = {(each.year, each.first, each.second) for each in stamps if each.order is None}
    firsts, seconds = ({each[part] for each in days} for part in (1, 2))
    if len(days) > 1 and 1 in (len(firsts), len(seconds)):
        return "mdy" if len(firsts) == 1 else "dmy"
    return None


def instants(day: date, seconds: int, offset_seconds: int | None, zone: tzinfo) -> tuple[int, int]:
    """Return the first and the second time, in seconds since 1970, at which clocks showed this. Mostly they are one."""
    wall = datetime.combine(day, time(), UTC) + timedelta(seconds=seconds)
    if offset_seconds is not None:
        return (int(wall.timestamp()) - offset_seconds,) * 2
    first, second = (int(wall.replace(tzinfo=zone, fold=fold).timestamp()) for fold in (0, 1))
    if first > second:
        raise ValueError(f"does not exist in {zone}, whose clocks skip it; --timezone names another zone")
    return first, second


def end_instants(day: date, seconds: int, offset_seconds: int | None, zone: tzinfo) -> tuple[int, int]:
    """As ``instants``, for an interval's end. The moment at which clocks change is written by either clock."""
    found: list[int] = []
    for back in (0, 1):
        with suppress(ValueError):
            found += [each + back for each in instants(day, seconds - back, offset_seconds, zone)]
    return (min(found), max(found)) if found else instants(day, seconds, offset_seconds, zone)


def rounded_length_s(length_s: int) -> int:
    """Some write the last minute or second inside an interval as its end, such as 00:14 or 00:59:59."""
    return length_s + {240: 60, 299: 1}.get(length_s % 300, 0)


def are_repeats(clock_s: Sequence[int]) -> list[bool]:
    """Given one series' rows in the hour that comes twice, in order, say which are of its second pass."""
    backs = [at for at in range(1, len(clock_s)) if clock_s[at] < clock_s[at - 1]]
    if len(backs) == 1:
        return [at >= backs[0] for at in range(len(clock_s))]
    counts, seen, repeats = Counter(clock_s), Counter[int](), list[bool]()
    for each in clock_s:
        seen[each] += 1
        repeats.append(seen[each] % 2 == 0 if counts[each] > 1 else any(repeats[-1:]))
    return repeats
