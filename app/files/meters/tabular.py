"""Meter readings in a table: a utility's export, or a logger's plain series."""

import re
from array import array
from contextlib import suppress
from zoneinfo import ZoneInfo

import numpy as np

from app.bandit.arrays import BoolArray, FloatArray, IntArray
from app.files import times
from app.files.meters import clocks, columns
from app.files.meters.series import Collected
from app.files.meters.units import NAMES, Unit, unit_in
from app.files.prices.series import DEFAULT_TIMEZONE, time_zone
from app.files.tables import ReadOptions, Table, key_of
from app.files.times import Stamp

_TIMES = ("period", "date", "start", "end_date", "end")
_NO_VALUE = {"", "-", "n/a", "na", "#n/a", "nan", "null", "none"}
_FURTHEST_DRIFT = 1.5  # usual steps; a stamp that comes later follows a gap


def header_of(table: Table) -> tuple[int, list[str]] | None:
    """Return where the rows start in the table's head, and the header, which a bare time and value do without."""
    if (at := table.find(columns.is_header)) is not None:
        return at + 1, table.head[at][1]
    with suppress(ValueError):
        if len(cells := table.head[0][1]) == 2 and clocks.parse(cells[0].strip()):
            return 0, ["time", "value"]
    return None


class Sheet:
    def __init__(self, table: Table, options: ReadOptions, unit: Unit | None, found: Collected) -> None:
        self._table, self._options, self._unit, self._found = table, options, unit, found
        self._whens: dict[tuple[str, ...], int] = {}
        self._first_lines: list[int] = []
        self._rows, self._values = array("q"), array("d")

    def read(self, first: int, header: list[str], usual_timezone: str) -> None:
        table, roles = self._table, columns.roles_of(header)
        self._collect(first, header, roles)
        if not self._values:
            return
        line, channel, when, is_energy = np.array(self._rows).reshape(-1, 4).T
        is_utc = any(key_of(header[roles[role]]).endswith("utc") for role in _TIMES if role in roles)
        is_texan = "esiid" in map(key_of, header)
        zone = time_zone(
            "UTC" if is_utc else self._options.timezone or (DEFAULT_TIMEZONE if is_texan else usual_timezone)
        )
        is_end = self._options.stamps == "end" or (
            self._options.stamps is None and "end" in roles and not {"start", "period"} & roles.keys()
        )
        first_s, second_s, length_s = self._instants([role for role in _TIMES if role in roles], zone, is_end)[when].T
        stamp_s = np.where(_are_repeats(channel, first_s, second_s), second_s, first_s)

        order = np.lexsort((stamp_s, channel))
        line, channel, stamp_s, length_s, is_energy = (
            each[order] for each in (line, channel, stamp_s, length_s, is_energy)
        )
        value = np.array(self._values)[order]
        if not length_s.any():
            if is_energy.all() and _is_a_register(channel, value):
                raise table.error(
                    line[0], "the values only ever rise, as a register's do; give each interval's own energy"
                )
            length_s = self._spacing(line, channel, stamp_s, is_end)
            stamp_s = stamp_s - length_s * is_end
        kw = np.where(is_energy, value * 3600 / np.maximum(1, length_s), value)
        self._found.add(f"{table.name}, line", line, channel, stamp_s, stamp_s + length_s, kw)

    def _collect(self, first: int, header: list[str], roles: dict[str, int]) -> None:
        table, whens, blanks = self._table, self._whens, 0
        timing, kinds = (
            [roles[role] for role in some if role in roles] for some in (_TIMES, ("meter", "direction", "unit", "type"))
        )
        values, channels = (
            columns.values_of(table, table.head[max(0, first - 1)][0], header, self._unit),
            dict[tuple[str, ...], list[tuple[int, int, Unit]]](),
        )
        for line, cells in table.body(first, len(header), header if "period" not in roles else None):
            if "period" in roles and not cells[roles["period"]].strip()[:1].isdigit():
                if columns.is_header(cells):  # blocks of delivered and received energy take turns
                    values, channels = columns.values_of(table, line, cells, self._unit), {}
                continue
            if (own := channels.get(kind := tuple([cells[at] for at in kinds]))) is None:
                own = channels[kind] = self._channels(
                    line, {role: cells[at].strip() for role, at in roles.items()}, values
                )
            for column, channel, unit in own:
                if cells[column].strip().lower() in _NO_VALUE:
                    blanks += 1
                    continue
                if (when := whens.get(written := tuple([cells[at] for at in timing]))) is None:
                    when = whens[written] = len(whens)
                    self._first_lines.append(line)
                self._values.append(table.number(line, cells[column], "the reading") * unit.in_kilo)
                self._rows.extend((line, channel, when, unit.is_energy))
        if blanks:
            self._found.notes.append(f"{blanks:,} rows have no value, and were passed over")

    def _channels(self, line: int, cell: dict[str, str], values: list[columns.Value]) -> list[tuple[int, int, Unit]]:
        if re.search("gas|water", cell.get("type", "").lower()):
            self._found.notes.append("rows of gas or water were passed over")
            return []
        found, meter = [], re.sub(r"""^'|^="(.*)"$""", r"\1", cell.get("meter", ""))  # a spreadsheet's guards on an id
        for value in values:
            if (unit := value.unit or (unit_in(cell["unit"]) if cell["unit"] else self._unit)) is None:
                raise self._table.error(line, f"the unit {cell['unit'][:40]!r} is none of {NAMES}")
            is_received = value.is_received or columns.is_received(cell.get("direction", ""))
            found.append((value.column, self._found.channel(meter, is_received=is_received), unit))
        return found

    def _instants(self, roles: list[str], zone: ZoneInfo, is_end: bool) -> IntArray:
        """Return a row for each distinct time, as ``clocks.span`` gives it."""
        texts = [_start_and_end(dict(zip(roles, map(str.strip, cells), strict=True))) for cells in self._whens]
        written, found, at = [], [], 0
        try:
            for at, (start, end) in enumerate(texts):  # noqa: B007
                written.append((clocks.parse(start), None if end is None else clocks.parse(end)))
            stamps = [each for each, _ in written if isinstance(each, Stamp)]
            if (order := self._options.date_order or times.evident_order(stamps)) != "mdy":
                self._found.notes.append(
                    f"dates were read with the {'day' if order else 'month'} first (--date-order changes that)"
                )
            for at, pair in enumerate(written):  # noqa: B007
                found.append(clocks.span(*pair, order or "mdy", zone, is_end=is_end))
        except ValueError as error:
            shown = " to ".join(each[:40] for each in texts[at] if each is not None)
            raise self._table.error(self._first_lines[at], f"the time {shown!r} {error}") from None
        if any(each.offset_seconds is None for each in stamps):
            self._found.notes.append(
                f"times without an offset were taken to be in {zone.key} (--timezone changes that)"
            )
        return np.array(found)

    def _spacing(self, line: IntArray, channel: IntArray, stamp_s: IntArray, is_end: bool) -> IntArray:
        """Return how long each reading lasts: until the next stamp or, where a gap follows, the usual step."""
        is_new = (np.diff(channel, prepend=-1) != 0) | (np.diff(stamp_s, prepend=0) != 0)
        lengths_s = []
        for own_s, lines in zip(
            *(np.split(each[is_new], np.flatnonzero(np.diff(channel[is_new])) + 1) for each in (stamp_s, line)),
            strict=True,
        ):
            if not len(gaps_s := np.diff(own_s)):
                raise self._table.error(
                    lines[0], "there is only one time and no end, so the reading's length is unknown"
                )
            usual_s = _usual_steps(gaps_s)
            held_s = np.where(gaps_s <= _FURTHEST_DRIFT * usual_s, gaps_s, usual_s)
            lengths_s.append(np.append(usual_s[0], held_s) if is_end else np.append(held_s, usual_s[-1]))
        return np.concatenate(lengths_s)[np.cumsum(is_new) - 1]


def _usual_steps(gaps_s: IntArray) -> IntArray:
    """Return the median of the gaps around each, since a logger's step may change."""
    reach = min(10, len(gaps_s) - 1)
    around = np.lib.stride_tricks.sliding_window_view(np.pad(gaps_s, reach, "symmetric"), 2 * reach + 1)
    usual_s = np.sort(around, axis=1)[:, reach] if reach > 2 else np.full(len(gaps_s), gaps_s.min())
    return np.where(usual_s >= 55, np.round(usual_s / 60).astype(int) * 60, usual_s)


def _start_and_end(cell: dict[str, str]) -> tuple[str, str | None]:
    if "period" in cell:
        start, _, end = " ".join(cell["period"].split()).partition(" to ")
        return start, end

    def whole(time: str, day: str) -> str:
        return (
            f"{day.removesuffix(' 00:00:00')} {time}" if day and times.seconds_of_day(time) is not None else time or day
        )

    day = cell.get("date", "")
    if "start" not in cell and "end" in cell:
        return whole(cell["end"], day), None
    has_end = "end" in cell or "end_date" in cell
    return whole(cell.get("start", ""), day), whole(cell.get("end", ""), cell.get("end_date", day)) if has_end else None


def _are_repeats(channel: IntArray, first_s: IntArray, second_s: IntArray) -> BoolArray:
    """Tell the two passes of the hour that comes twice apart by the order of their rows."""
    is_repeat, doubtful = np.zeros(len(channel), bool), np.flatnonzero(first_s != second_s)
    night = channel[doubtful] * 100_000 + first_s[doubtful] // 86400
    for each in np.unique(night):
        rows = doubtful[night == each][:: 1 if first_s[0] <= first_s[-1] else -1]
        is_repeat[rows] = times.are_repeats(first_s[rows].tolist())
    return is_repeat


def _is_a_register(channel: IntArray, kwh: FloatArray) -> bool:
    steps = np.diff(kwh)[np.diff(channel) == 0]
    return len(steps) >= 48 and bool((steps >= 0).all() and (steps > 0).mean() > 0.9)
