"""What meters have shown: verified calls, trust in each site's word, and the work that is still to do."""

from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

import numpy as np
from sqlalchemy import Connection, Table, bindparam, delete, select

from app.bandit.arrays import FloatArray
from app.store import bulk, tables


class CallRow(NamedTuple):
    slot: int
    starts_at_us: int
    ends_at_us: int
    unverified: str | None
    verified_kwh: bytes = b""
    sd_kwh: float | None = None
    rebound_kwh: float | None = None
    rebound_until_us: int = 0
    claimed_kwh: float = 0.0
    claimed_rounds_kwh: float = 0.0
    claimed_share: float = 0.0

    @property
    def kwh_by_round(self) -> FloatArray:
        return np.frombuffer(self.verified_kwh, "<f8")


class TrustRow(NamedTuple):
    slot: int
    factor: float
    factor_sd: float
    summary: bytes = b""
    cells: bytes = b""


class Unsettled(NamedTuple):
    slot: int
    from_us: int
    to_us: int
    revision: int


def _of_sites(
    connection: Connection, table: Table, program_pk: int, slots: Collection[int] | None, *conditions: Any
) -> Any:
    query = select(*list(table.c)[1:]).where(table.c.program_pk == program_pk, *conditions)
    return connection.execute(query if slots is None else query.where(bulk.among(connection, table.c.slot, slots)))


def _clear(connection: Connection, table: Table, program_pk: int, slots: Collection[int]) -> None:
    connection.execute(
        delete(table).where(table.c.program_pk == program_pk, bulk.among(connection, table.c.slot, slots))
    )


def calls(
    connection: Connection, program_pk: int, slots: Collection[int], from_us: int = -(2**62), to_us: int = 2**62
) -> list[CallRow]:
    """Return these sites' calls that start in the span, by site and time."""
    rows = _of_sites(connection, tables.calls, program_pk, slots, tables.calls.c.starts_at_us.between(from_us, to_us))
    return sorted(map(CallRow._make, rows), key=lambda row: row[:2])


def save_calls(connection: Connection, program_pk: int, rows: Sequence[CallRow], gone: Sequence[CallRow]) -> None:
    if gone:
        kept = tables.calls.c
        this = delete(tables.calls).where(
            kept.program_pk == program_pk, kept.slot == bindparam("site"), kept.starts_at_us == bindparam("at")
        )
        connection.execute(this, [{"site": each.slot, "at": each.starts_at_us} for each in gone])
    bulk.put(connection, tables.calls, program_pk, bulk.as_columns(rows, CallRow._fields), "replace")


def trust(connection: Connection, program_pk: int, slots: Collection[int] | None) -> list[TrustRow]:
    return sorted(map(TrustRow._make, _of_sites(connection, tables.trust, program_pk, slots)))


def save_trust(connection: Connection, program_pk: int, slots: Collection[int], rows: Sequence[TrustRow]) -> None:
    _clear(connection, tables.trust, program_pk, slots)
    bulk.put(connection, tables.trust, program_pk, bulk.as_columns(rows, TrustRow._fields))


def unsettled(connection: Connection, program_pk: int, slots: Collection[int] | None = None) -> list[Unsettled]:
    return sorted(map(Unsettled._make, _of_sites(connection, tables.unsettled, program_pk, slots)))


def unsettle(connection: Connection, program_pk: int, rows: Sequence[Unsettled]) -> None:
    bulk.put(connection, tables.unsettled, program_pk, bulk.as_columns(rows, Unsettled._fields), "replace")


def settle(connection: Connection, program_pk: int, slots: Collection[int]) -> None:
    _clear(connection, tables.unsettled, program_pk, slots)


def programs_unsettled(connection: Connection) -> list[str]:
    """Return the id of each program that has calls to verify."""
    programs = tables.programs.c
    any_site = select(tables.unsettled.c.slot).where(tables.unsettled.c.program_pk == programs.pk).exists()
    return list(connection.scalars(select(programs.id).where(any_site)))
