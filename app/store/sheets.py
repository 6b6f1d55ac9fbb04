"""A round's score sheet: what it saw of every site, and what it made of that. One compressed row holds it all."""

import zlib
from enum import IntEnum, auto

import numpy as np
from sqlalchemy import Connection, insert, select

from app.bandit.arrays import Records
from app.bandit.states import FEATURES, UNSEEN
from app.store.tables import score_sheets

FORMAT = 2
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
    ]
)


class Reason(IntEnum):
    """Why a site was or was not called. The numbers are stored, so new reasons go at the end."""

    SELECTED = auto()
    CONTINUING = auto()
    OUTRANKED = auto()
    TARGET_MET = auto()
    TOO_SMALL = auto()
    DISABLED = auto()
    STALE = auto()
    UNAVAILABLE = auto()
    NO_PRICE = auto()
    PRICE_NOT_POSITIVE = auto()
    MIN_NOTICE_MINUTES = auto()
    MIN_DURATION_MINUTES = auto()
    MAX_DURATION_MINUTES = auto()
    MIN_REST_MINUTES = auto()
    MAX_CALLS_PER_DAY = auto()
    MAX_CALLS_PER_WEEK = auto()
    MAX_KWH_PER_WEEK = auto()
    ALREADY_CALLED = auto()

    @property
    def label(self) -> str:
        return self.name.lower()


CALLED = (Reason.SELECTED, Reason.CONTINUING)
ELIGIBLE = (*CALLED, Reason.OUTRANKED, Reason.TARGET_MET, Reason.TOO_SMALL)


def save(connection: Connection, program_pk: int, number: int, sheet: Records) -> None:
    # Putting the same byte of every record side by side lets run-length coding find what the sites have in common.
    by_byte = np.ascontiguousarray(sheet.view(np.uint8).reshape(-1, SHEET.itemsize).T)
    coder = zlib.compressobj(1, strategy=zlib.Z_RLE)
    data = coder.compress(by_byte.tobytes()) + coder.flush()
    connection.execute(
        insert(score_sheets), {"program_pk": program_pk, "round": number, "format": FORMAT, "sheet": data}
    )


def load(connection: Connection, program_pk: int, number: int) -> Records:
    """Return the sheet, with a record for each site that was enrolled at the time."""
    query = select(score_sheets.c.format, score_sheets.c.sheet).where(
        score_sheets.c.program_pk == program_pk, score_sheets.c.round == number
    )
    stored_format, data = connection.execute(query).first() or (FORMAT, b"")
    width = (_FORMAT_1 if stored_format == 1 else SHEET).itemsize
    by_byte = np.frombuffer(zlib.decompress(data), np.uint8).reshape(width, -1)
    sheet = np.zeros(by_byte.shape[1], SHEET)
    sheet.view(np.uint8).reshape(-1, SHEET.itemsize)[:, :width] = by_byte.T
    if stored_format == 1:
        sheet["likeliest_state"], sheet["origin_state"] = sheet["state"], UNSEEN
    return sheet
