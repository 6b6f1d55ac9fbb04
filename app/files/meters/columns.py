"""Telling which column of a meter's table is which."""

import re
from dataclasses import dataclass

from app.files.meters.units import NAMES, Unit, unit_in
from app.files.tables import Table, key_of

_ROLES = {
    "period": r".*timeperiod",
    "end": r"(usage|interval|period|reading)?ends?(date)?(time(stamp)?|at)?(utc|local)?|(interval|period)ending|to",
    "date": r"(usage|read|reading)?(date|day)|startdate",
    "start": r"(usage|interval|period|reading)?(starts?|beginning)(date)?(time(stamp)?|at)?(utc|local)?|from"
    r"|(date)?time(stamp)?(s|secs?|seconds|ms|utc|local)?|ts|epoch.*|unix.*|observedat",
    "meter": r"site(id)?|meter(id|number)?|esiid",
    "direction": r"consumptionsurplusgeneration|(flow)?direction",
    "unit": r"units?|uom",
    "type": r"type",
}
_RECEIVED = re.compile(r"export|received|surplus|generation")
_VALUE = re.compile(r"usage|consumption|value|power|energy|load|demand|total|reading(?!quality)")


def is_received(text: str) -> bool:
    return bool(_RECEIVED.search(key_of(text)))


def roles_of(cells: list[str]) -> dict[str, int]:
    found: dict[str, int] = {}
    for at, key in enumerate(map(key_of, cells)):
        if role := next((role for role, pattern in _ROLES.items() if re.fullmatch(pattern, key)), None):
            found.setdefault("end_date" if key == "enddate" else role, at)
    return found


def is_header(cells: list[str]) -> bool:
    """A line of a preamble, such as `Start date,2025-01-01`, is none."""
    filled = [cell for cell in cells if cell.strip()]
    has_time = not roles_of(cells).keys().isdisjoint({"period", "date", "start", "end"})
    return has_time and len(filled) > 1 and not any(cell.strip()[0].isdigit() for cell in filled)


@dataclass(frozen=True)
class Value:
    column: int
    unit: Unit | None
    """None where each row states its own."""
    is_received: bool


def values_of(table: Table, line: int, cells: list[str], asked: Unit | None) -> list[Value]:
    """Return the columns that hold the load: one, or one each of what was delivered and received."""
    roles = roles_of(cells)
    others = [at for at, cell in enumerate(cells) if at not in roles.values() and cell.strip()]
    stated = {at: unit for at in others if (unit := unit_in(cells[at]))}
    if asked and stated and not (stated := {at: unit for at, unit in stated.items() if unit == asked}):
        raise table.error(line, f"the header states another unit than --unit {asked.name}")
    energies = [at for at, unit in stated.items() if unit.is_energy]
    columns = energies or list(stated) or [at for at in others if _VALUE.search(key_of(cells[at]))] or others
    if not columns or len({is_received(cells[at]) for at in columns}) < len(columns):
        names = ", ".join(repr(cells[at].strip()[:40]) for at in columns[:6])
        raise table.error(line, f"any of {names} could be the load; keep one" if columns else "no column holds a load")
    if not (stated or asked or "unit" in roles):
        raise table.error(
            line, f"the unit of {cells[columns[0]].strip()[:40]!r} is not stated; give --unit, one of {NAMES}"
        )
    return [Value(at, stated.get(at, None if "unit" in roles else asked), is_received(cells[at])) for at in columns]
