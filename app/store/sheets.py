"""A round's score sheet: what it saw of every site, and what it made of that. One compressed row holds it all."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from sqlalchemy import Connection, func, insert, select, update

from app.bandit.arrays import Records
from app.bandit.states import FEATURES, UNSEEN
from app.store import packing
from app.store.tables import rounds, score_sheets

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


class Stored(NamedTuple):
    round: int
    format: int
    sheet: bytes
    """Empty once it is archived."""

    def unpacked(self) -> Records:
        if not self.sheet:
            return np.zeros(0, SHEET)
        sheet = packing.unpack(self.sheet, SHEET, _WIDTHS[self.format])
        if self.format < 2:
            sheet["likeliest_state"], sheet["origin_state"] = sheet["state"], UNSEEN
        if self.format < 3:
            sheet["reserve_per_mwh"] = np.nan
        return sheet


_STORED = select(*(score_sheets.c[name] for name in Stored._fields))
_IS_ARCHIVED = func.length(score_sheets.c.sheet) == 0


def find(connection: Connection, program_pk: int, number: int) -> Stored:
    query = _STORED.where(score_sheets.c.program_pk == program_pk, score_sheets.c.round == number)
    if (row := connection.execute(query).first()) is None:
        raise LookupError(f"round {number} has no score sheet")
    return Stored._make(row)


def load(connection: Connection, program_pk: int, number: int) -> Records:
    """Return the sheet, with a record for each site that was enrolled at the time. One that is archived has none."""
    return find(connection, program_pk, number).unpacked()


def ended_by(connection: Connection, program_pk: int, by_us: int) -> Iterator[Stored]:
    """Stream the sheets that are not yet archived, of the rounds that ended by a time."""
    query = _STORED.join(rounds).where(
        score_sheets.c.program_pk == program_pk, rounds.c.ends_at_us <= by_us, ~_IS_ARCHIVED
    )
    return map(Stored._make, connection.execute(query.order_by(score_sheets.c.round).execution_options(yield_per=8)))


def empty(connection: Connection, program_pk: int, number: int) -> None:
    own = score_sheets.c.program_pk == program_pk, score_sheets.c.round == number
    connection.execute(update(score_sheets).where(*own).values(sheet=b""))


def archived(connection: Connection, program_pk: int) -> set[int]:
    return set(
        connection.scalars(select(score_sheets.c.round).where(score_sheets.c.program_pk == program_pk, _IS_ARCHIVED))
    )
