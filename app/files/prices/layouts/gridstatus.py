"""Exports of the gridstatus library, for any market. Their times carry the market's offset."""

from app.files.prices.layouts import plain
from app.files.prices.layouts.base import Layout
from app.files.prices.quotes import FROM_OFFSETS

LAYOUT = Layout(
    "gridstatus",
    FROM_OFFSETS,
    {
        **plain.COLUMNS,
        "start": ("Interval Start", "Interval Start Local"),
        "location_id": ("Location Id",),
        "market": ("Market",),
    },
    ("price", "start", "location", "market|location_type|location_id"),
    plain.read,
    is_month_first=False,
)
