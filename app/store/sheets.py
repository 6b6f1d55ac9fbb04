"""A round's score sheet: what it saw of every site, and what it made of that. One compressed row holds it all."""

import numpy as np
from sqlalchemy import Connection, insert, select

from app.bandit.arrays import Records
from app.bandit.states import FEATURES, UNSEEN
from app.store import packing
from app.store.tables import score_sheets

FORMAT = 3
_FORMAT_1 = np.dtype(
    [
        ("observed_at_us", "<i8"),
        ("state", "<i2"),
        ("features", "<f8", len(FEATURES)),
        ("available", "?"),
        ("price_per_mwh", "<f8"),
        ("moved_from", "<i4"),
        ("score", "<f8"),
        ("whittle", "<f8"),
        ("ucb", "<f8"),
        ("trust", "<f8"),
        ("confidence", "<f8"),
        ("expected_kw", "<f8"),
        ("sd_kw", "<f8"),
        ("shared_sd_kw", "<f8"),
        ("acceptance", "<f8"),
        ("expected_reward", "<f8"),
        ("rank", "<i4"),  # from 1 among the sites that could be called, and 0 for the others
        ("reason", "u1"),
    ]
)
SHEET = np.dtype(
    [
        *_FORMAT_1.descr,
        ("rounds_back", "<i2"),  # from the round's start to the interval that the context shows
        ("likeliest_state", "<i2"),  # at the round's start
        ("origin_state", "<i2"),  # of the move that the round learned
        ("reserve_per_mwh", "<f8"),
    ]
)
_WIDTHS = {1: _FORMAT_1.itemsize, 2: _FORMAT_1.itemsize + 6, 3: SHEET.itemsize}
OBSERVED = ("observed_at_us", "state", "features", "available", "price_per_mwh")
"""The fields that a decision is made from. It fills in the others."""


def save(connection: Connection, program_pk: int, number: int, sheet: Records) -> None:
    connection.execute(
        insert(score_sheets),
        {"program_pk": program_pk, "round": number, "format": FORMAT, "sheet": packing.pack(sheet)},
    )


def load(connection: Connection, program_pk: int, number: int) -> Records:
    """Return the sheet, with a record for each site that was enrolled at the time."""
    query = select(score_sheets.c.format, score_sheets.c.sheet).where(
        score_sheets.c.program_pk == program_pk, score_sheets.c.round == number
    )
    stored_format, data = connection.execute(query).first() or (FORMAT, b"")
    sheet = packing.unpack(data, SHEET, _WIDTHS[stored_format])
    if stored_format < 2:
        sheet["likeliest_state"], sheet["origin_state"] = sheet["state"], UNSEEN
    if stored_format < 3:
        sheet["reserve_per_mwh"] = np.nan
    return sheet
