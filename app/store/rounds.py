"""The rounds of a program."""

from collections.abc import Collection
from typing import Any, NamedTuple

from sqlalchemy import ColumnElement, Connection, insert, select, update

from app.store import bulk
from app.store.tables import rounds


class RoundRow(NamedTuple):
    round: int
    starts_at_us: int
    ends_at_us: int
    request: dict[str, Any]
    policy: dict[str, Any]
    policy_version: int
    clock: float
    mean_price_per_mwh: float | None
    called: int
    skipped: dict[str, int]
    probability: float | None
    shortfall_kw: float | None
    cancelled: bool
    earliest_moved_from: int | None = None
    """The earliest round out of which this one learned a move."""
    supplied: dict[str, Any] | None = None
    corrected: dict[str, Any] | None = None
    follows_market: bool = False

    @property
    def terms(self) -> dict[str, Any]:
        """The request, with what stored prices and events supplied, and with its prices as they now stand."""
        return self.request | (self.supplied or {}) | (self.corrected or {})


_ROUNDS = select(*(rounds.c[name] for name in RoundRow._fields))


def _where(
    connection: Connection,
    program_pk: int,
    *conditions: ColumnElement[bool],
    order: ColumnElement[Any] | None = None,
    limit: int | None = None,
) -> list[RoundRow]:
    query = _ROUNDS.where(rounds.c.program_pk == program_pk, *conditions).order_by(order).limit(limit)
    return [RoundRow._make(row) for row in connection.execute(query)]


def add(connection: Connection, program_pk: int, row: RoundRow) -> None:
    connection.execute(insert(rounds), {"program_pk": program_pk, **row._asdict()})


def change(connection: Connection, program_pk: int, number: int, **values: Any) -> None:
    this = (rounds.c.program_pk == program_pk) & (rounds.c.round == number)
    connection.execute(update(rounds).where(this).values(values))


def mark_cancelled(connection: Connection, program_pk: int, number: int) -> None:
    change(connection, program_pk, number, cancelled=True)


def find(connection: Connection, program_pk: int, number: int) -> RoundRow | None:
    return next(iter(_where(connection, program_pk, rounds.c.round == number)), None)


def starting_at(connection: Connection, program_pk: int, starts_at_us: int) -> list[RoundRow]:
    """Return the rounds with this start, in order. All but the last are cancelled."""
    return starting_between(connection, program_pk, starts_at_us, starts_at_us)


def starting_between(connection: Connection, program_pk: int, from_us: int, to_us: int) -> list[RoundRow]:
    # Sorted here: asked for the order, SQLite would walk all rounds by number instead of using the index on time.
    rows = _where(connection, program_pk, rounds.c.starts_at_us.between(from_us, to_us))
    return sorted(rows, key=lambda row: row.round)


def that_learned_from(connection: Connection, program_pk: int, row: RoundRow, through_us: int) -> list[RoundRow]:
    """Return the later rounds, up to a time, that may have learned a move out of this one."""
    may_have = (rounds.c.starts_at_us == row.ends_at_us) | (rounds.c.earliest_moved_from <= row.round)
    later = _where(connection, program_pk, rounds.c.starts_at_us.between(row.ends_at_us, through_us), may_have)
    return [each for each in later if each.round > row.round]


def overlapping(connection: Connection, program_pk: int, starts_at_us: int, length_us: int) -> list[RoundRow]:
    return starting_between(connection, program_pk, starts_at_us - length_us + 1, starts_at_us + length_us - 1)


def notices(connection: Connection, program_pk: int, numbers: Collection[int]) -> dict[int, float]:
    """Return these rounds' stated notice, in minutes."""
    query = select(rounds.c.round, rounds.c.request["notice_minutes"].as_float())
    return dict(
        connection.execute(
            query.where(rounds.c.program_pk == program_pk, bulk.among(connection, rounds.c.round, numbers))
        ).all()
    )


def page(connection: Connection, program_pk: int, after: int, limit: int) -> list[RoundRow]:
    return _where(connection, program_pk, rounds.c.round > after, order=rounds.c.round, limit=limit)


def latest_standing(connection: Connection, program_pk: int, limit: int) -> list[RoundRow]:
    """Return the last rounds that are not cancelled, newest first."""
    return _where(connection, program_pk, ~rounds.c.cancelled, order=rounds.c.round.desc(), limit=limit)
