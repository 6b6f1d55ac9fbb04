"""The unit of a meter's values. It is read from the file or asked for, and never guessed."""

import re
import unicodedata
from typing import NamedTuple

from app.files.errors import InputError


class Unit(NamedTuple):
    name: str
    in_kilo: float
    is_energy: bool


UNITS = {
    (prefix + base).lower(): Unit(prefix + base, size, base == "Wh")
    for base in ("W", "Wh")
    for prefix, size in (("", 1e-3), ("k", 1.0), ("M", 1e3))
}
NAMES = ", ".join(unit.name for unit in UNITS.values())
_SPELT_OUT = re.compile(r"(kilo|mega)?[\s_-]?watts?([\s_-]?hours?)?", re.IGNORECASE)
_SYMBOL = re.compile(r"(?<![a-z])[km]?wh?(?![a-z])", re.IGNORECASE)
_INNER_GAP = re.compile(  # as in "k W" and "kW·h"
    r"(?<=(?<![a-z])[km])[\s_-](?=w[\s_·.-]?h?(?![a-z]))|(?<=w)[\s_·.-](?=h(?![a-z]))", re.IGNORECASE
)
_IN_CAMEL_CASE = re.compile(r"(?<=[a-z])(?:[kK][wW]|M[wW])[hH]?$")


def unit_named(name: str) -> Unit:
    if (unit := unit_in(name)) is None:
        raise InputError(f"--unit: {name[:40]!r} is none of {NAMES}")
    return unit


def unit_in(text: str) -> Unit | None:
    """Return the one unit that a heading or a cell states. A price such as $/kWh states none."""
    text = _INNER_GAP.sub("", unicodedata.normalize("NFKC", text).strip())
    if re.search(r"(/|per[\s_])\s*[km]?w|[$€£]|m(?-i:(?<=m)W)", text, re.IGNORECASE):
        return None
    found = {match[0].lower() for pattern in (_SYMBOL, _IN_CAMEL_CASE) for match in pattern.finditer(text)}
    found |= {f"{(match[1] or '')[:1]}w{'h' * bool(match[2])}".lower() for match in _SPELT_OUT.finditer(text)}
    return UNITS[found.pop()] if len(found) == 1 else None
