"""ISO New England. A row's first cell says what it is. Hours end, and the one that comes twice is 02X."""

from collections.abc import Iterator

from app.files.prices.layouts.base import EASTERN, Layout, Sheet
from app.files.prices.quotes import Quote, When
from app.files.tables import Row


def _data_rows(sheet: Sheet) -> Iterator[Row]:
    headings, mark = [cell.strip().upper() for cell in sheet.header], "D"
    is_marked = "H" in headings
    for line, cells in sheet.rows():
        if is_marked and (mark := cells[headings.index("H")].strip().upper()) not in ("C", "H", "D", "T"):
            raise sheet.table.error(line, f"the row's mark {mark[:40]!r} is none of C, H, D and T")
        if mark == "D":
            yield line, cells
    if is_marked and mark != "T":
        sheet.table.notes.append("the closing row is missing, so the download may be incomplete")


def _read(sheet: Sheet) -> Iterator[Quote]:
    def when(line: int, cell: dict[str, str]) -> When:
        hour = cell["hour"].upper()
        seconds = sheet.hour_ending(line, hour.removesuffix("X"))
        return When(cell["date"], seconds, hour.endswith("X") or None, minutes=60, is_ercot=True)

    return sheet.quotes(("date", "hour"), when, _data_rows(sheet))


LAYOUT = Layout(
    "ISO New England",
    EASTERN,
    {
        "price": ("Locational Marginal Price",),
        "date": ("Date",),
        "hour": ("Hour Ending",),
        "location": ("Location Name",),
        "location_id": ("Location ID",),
    },
    ("price", "date", "hour", "location"),
    _read,
)
