"""The layouts in which prices are published, one to a file."""

import re
from collections.abc import Iterator

from app.discovery import modules_of
from app.files.errors import InputError
from app.files.prices.layouts import caiso, ercot, gridstatus, isone, miso, nyiso, pjm, plain, spp, wide
from app.files.prices.layouts.base import Layout, Sheet
from app.files.prices.quotes import Quote
from app.files.prices.units import refuse_foreign
from app.files.tables import Table, key_of

# The first that fits is taken, so the general ones come last.
_MODULES = modules_of(__name__, first=(pjm, nyiso, miso, spp, isone, caiso, ercot), last=(gridstatus, plain, wide))
LAYOUTS: list[Layout] = [each.LAYOUT for each in _MODULES if hasattr(each, "LAYOUT")]
_ROLE_WORDS = {"start": "time", "utc": "time", "end": "time", "value": "type", "component": "type"}


def recognise(table: Table) -> tuple[Layout, int] | None:
    """Return the table's layout, and the position of its header among its first rows."""
    for header_at, (_, cells) in enumerate(table.head):
        keys = set(map(key_of, cells))
        for layout in LAYOUTS:
            if not layout.lacking(roles := layout.roles(keys)) and layout.also(roles, cells):
                return layout, header_at
    return None


def quotes(table: Table) -> Iterator[Quote] | None:
    """Return the table's quotes, or None if no row of it is the header of a known layout."""
    if (found := recognise(table)) is None:
        return None
    layout, header_at = found
    return layout.read(Sheet(table, header_at, layout, None))


def unknown_header(table: Table) -> InputError:
    """Say what the row that comes nearest to a header lacks."""
    tried = [
        (len(layout.needs) - 2 * len(lacking) + len(roles), -line, lacking[0], layout, cells)
        for line, cells in table.head[:20]
        for layout in reversed(LAYOUTS)
        if (lacking := layout.lacking(roles := layout.roles(set(map(key_of, cells))))) and layout is not wide.LAYOUT
    ]
    _, line, role, layout, cells = max(tried, key=lambda each: each[:2])
    for cell in cells:
        if re.search("price|lb?mp|spp", cell.casefold()):
            refuse_foreign(table, -line, cell)
    examples = " or ".join(layout.columns[role][:4])
    return table.error(
        -line,
        f"found no header with a {_ROLE_WORDS.get(role, role)} column, such as {examples};"
        f" this line has {', '.join(cells)[:160]!r}."
        f" The layouts that are known: {', '.join(each.name for each in LAYOUTS)}",
    )
