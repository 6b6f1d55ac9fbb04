"""Telling a price in $/MWh from one in any other currency or unit."""

import re
import unicodedata
from functools import lru_cache

from app.files.tables import Table, key_of

_MONEY = (
    "eur|euros?|gbp|cad|aud|nzd|mxn|brl|clp|jpy|cny|inr|krw|sgd|php|zar|chf|sek|nok|dkk|pln|czk|huf|ron|cents?|ct|pence"
)
_FOREIGN = re.compile(
    rf"[¢£¥₹₩€]|(?<![a-z])({_MONEY}|(?!us)[a-z]{{1,2}}\$)(?![a-z])|[kg]wh(?![a-z])|mmbtu|[km]w[- _](day|month|year)"
)
_DOLLARS_PER_MWH = {
    money + per + energy
    for money in ("", "usd", "us", "dollars")
    for per in ("", "per")
    for energy in ("", "mwh", "mwhr")
}


def with_units(keys: list[str]) -> list[str]:
    """Return the keys of a price column's names, with each way to write $/MWh after them."""
    return [key + unit for key in keys for unit in sorted(_DOLLARS_PER_MWH)]


@lru_cache(maxsize=256)
def is_foreign(text: str) -> bool:
    return bool(_FOREIGN.search(unicodedata.normalize("NFKC", text).casefold()))


def refuse_foreign(table: Table, line: int, text: str, *, is_unit: bool = False) -> None:
    """Refuse text that names another currency or unit. A cell that holds nothing but a unit must name ours."""
    if is_foreign(text) or (is_unit and key_of(text) not in _DOLLARS_PER_MWH):
        raise table.error(line, f"{text.strip()[:80]!r} is not in US dollars per MWh; convert the prices to $/MWh")
