"""Sums over activations, for settlement and for the console."""

from typing import Any, NamedTuple

from sqlalchemy import ColumnElement, Connection, case, func, select

from app.store.activations import STANDING
from app.store.tables import UNANSWERED, activations, sites


class SiteTotals(NamedTuple):
    calls: int = 0
    declined: int = 0
    unreported: int = 0
    saved_kwh: float = 0.0
    reward: float = 0.0
    activations: int = 0


class RoundTotals(NamedTuple):
    requested_kw: float = 0.0
    saved_kwh: float = 0.0
    reported: int = 0
    unreported: int = 0


def _count(condition: Any) -> ColumnElement[int]:
    return func.count(case((condition, 1)))


def _sum(column: ColumnElement[Any]) -> ColumnElement[float]:
    return func.coalesce(func.sum(column), 0.0)


def by_site(
    connection: Connection, program_pk: int, slots: range, from_us: int, to_us: int, interval_us: int, slack_us: int = 0
) -> dict[int, SiteTotals]:
    """Return the totals of the activations that start in the period. A call counts in the period it starts in."""
    earlier, adjacent_us = activations.alias("earlier"), activations.c.starts_at_us - interval_us
    continues = (
        select(earlier.c.round)
        .where(
            earlier.c.program_pk == activations.c.program_pk,
            earlier.c.slot == activations.c.slot,
            earlier.c.starts_at_us.between(adjacent_us - slack_us, adjacent_us),
            earlier.c.status.in_(("requested", "accepted", "reported")),
        )
        .exists()
    )
    query = select(
        activations.c.slot,
        _count(STANDING & ~continues),
        _count(activations.c.status == "declined"),
        _count(activations.c.status.in_(("requested", "accepted"))),
        _sum(activations.c.saved_kwh),
        _sum(activations.c.reward),
        _count(STANDING),
    ).where(
        activations.c.program_pk == program_pk,
        activations.c.slot.between(slots.start, slots.stop - 1),
        activations.c.starts_at_us.between(from_us, to_us - 1),
    )
    return {slot: SiteTotals._make(totals) for slot, *totals in connection.execute(query.group_by(activations.c.slot))}


def by_round(connection: Connection, program_pk: int, first: int, last: int) -> dict[int, RoundTotals]:
    reported = activations.c.status == "reported"
    query = select(
        activations.c.round,
        _sum(activations.c.expected_kw),
        _sum(activations.c.saved_kwh),
        _count(reported),
        _count(~reported),
    ).where(activations.c.program_pk == program_pk, activations.c.round.between(first, last), STANDING)
    return {
        number: RoundTotals._make(totals) for number, *totals in connection.execute(query.group_by(activations.c.round))
    }


def reports_owed(connection: Connection, program_pk: int, started_by_us: int) -> list[tuple[str, int]]:
    """Return the id of each site with unanswered activations that had started by then, and how many, most first."""
    owed = (
        select(activations.c.slot, func.count().label("owed"))
        .where(activations.c.program_pk == program_pk, UNANSWERED, activations.c.starts_at_us <= started_by_us)
        .group_by(activations.c.slot)
        .subquery()
    )
    query = select(sites.c.id, owed.c.owed).where(sites.c.program_pk == program_pk, sites.c.slot == owed.c.slot)
    return [(site, count) for site, count in connection.execute(query.order_by(owed.c.owed.desc(), sites.c.slot))]
