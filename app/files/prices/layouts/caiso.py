"""CAISO's OASIS. The price is in the column MW, and only in rows whose type is LMP."""

from app.files.prices.layouts import plain
from app.files.prices.layouts.base import COMMON, Layout

LAYOUT = Layout(
    "CAISO",
    "America/Los_Angeles",
    {**plain.COLUMNS, "price": (*COMMON["price"], "MW", "VALUE", "PRC")},
    ("price", "utc|start", "component"),
    plain.read,
)
