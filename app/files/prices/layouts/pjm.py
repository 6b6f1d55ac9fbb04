"""PJM's Data Miner 2. A price that was revised stands once for each version, and one of them is current."""

from collections.abc import Iterator

from app.files.prices.layouts.base import EASTERN, Layout, Sheet
from app.files.prices.quotes import Quote, When
from app.files.tables import key_of


def _read(sheet: Sheet) -> Iterator[Quote]:
    minutes = 60 if key_of(sheet.header[sheet.at["price"]]) == "totallmpda" else None

    def when(_: int, cell: dict[str, str]) -> When:
        stamp = cell["utc"] if "utc" in cell else cell["start"]
        return When(stamp, minutes=minutes, is_utc="utc" in cell, is_end=sheet.stamps == "end")

    current_at = sheet.at.get("current")
    rows = (
        row
        for row in sheet.rows()
        if current_at is None or sheet.flag(row[0], row[1][current_at] or "Y", "row_is_current")
    )
    return sheet.quotes(("utc", "start"), when, rows)


LAYOUT = Layout(
    "PJM",
    EASTERN,
    {
        "price": ("total_lmp_rt", "total_lmp_da"),
        "utc": ("datetime_beginning_utc",),
        "start": ("datetime_beginning_ept",),
        "location": ("pnode_name",),
        "location_id": ("pnode_id",),
        "current": ("row_is_current",),
    },
    ("price", "utc|start", "location"),
    _read,
)
