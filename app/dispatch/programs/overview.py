"""A program and a site at a glance, for the console. No query here grows with history."""

from dataclasses import dataclass, field
from datetime import datetime

import numpy as np

from app.clock import MINUTE_US, from_us
from app.dispatch.contracts import usage
from app.dispatch.rounds.reading import explain, present
from app.dispatch.scope import Scope, reading
from app.dispatch.sites import enrolling
from app.schemas.programs import Program
from app.schemas.rounds import Round, Score
from app.schemas.sites import Site
from app.store import Database, activations, changes, rounds, sheets, sites, totals
from app.store.activations import ActivationRow
from app.store.sites import SiteRow
from app.store.totals import RoundTotals
from app.timing import limits
from app.timing.reasons import Reason

NAMES_SHOWN = 12
_ZONES_SHOWN = 24


@dataclass(frozen=True)
class RoundLine:
    round: int
    starts_at: datetime
    ends_at: datetime
    cancelled: bool
    price_per_mwh: float | None
    target_kw: float | None
    requested_kw: float
    delivered_kw: float | None
    """None until a report has come."""
    unreported: int


@dataclass(frozen=True)
class ProgramOverview:
    program: Program
    sites: int
    rounds: int
    latest: Round | None
    lines: list[RoundLine]
    stale: list[str]
    """The first few sites that the latest round did not see."""
    owing: list[tuple[str, int]]
    changed: list[tuple[str, int]] = field(default_factory=list)
    """The sites that seem to have changed most lately, each with the round from which it did."""


@dataclass(frozen=True)
class RoundDefaults:
    """What the form for the next round starts from."""

    program: Program
    starts_at: datetime
    zones: list[str]
    notice_minutes: float


@dataclass(frozen=True)
class SiteOverview:
    program: Program
    site: Site
    history: list[ActivationRow]
    older_than: int | None
    """The round before which there is more history."""
    latest: tuple[int, Score] | None
    use_at: datetime
    use: dict[str, float]
    """By the name of a limit, how much of it is used as the next round would find it."""
    changed_in: int | None = None


def _lines(scope: Scope, through: int, count: int) -> list[RoundLine]:
    first = max(1, through - count + 1)
    sums = totals.by_round(scope.connection, scope.pk, first, through)
    return [
        RoundLine(
            round=row.round,
            starts_at=from_us(row.starts_at_us),
            ends_at=from_us(row.ends_at_us),
            cancelled=row.cancelled,
            price_per_mwh=row.mean_price_per_mwh,
            target_kw=row.terms["target_kw"],
            requested_kw=(total := sums.get(row.round, RoundTotals())).requested_kw,
            delivered_kw=total.saved_kwh / scope.interval_hours if total.reported else None,
            unreported=total.unreported,
        )
        for row in rounds.page(scope.connection, scope.pk, first - 1, max(0, through - first + 1))
    ]


def round_lines(
    database: Database, program_id: str, through: int | None, count: int
) -> tuple[Program, list[RoundLine]]:
    with reading(database, program_id) as scope:
        return scope.program, _lines(scope, min(through or scope.row.rounds, scope.row.rounds), count)


def of_program(database: Database, program_id: str, count: int) -> ProgramOverview:
    with reading(database, program_id) as scope:
        latest, stale = None, []
        for row in rounds.latest_standing(scope.connection, scope.pk, limit=1):
            latest = present(scope, row)
            reasons = sheets.load(scope.connection, scope.pk, row.round)["reason"]
            slots = np.flatnonzero(reasons == Reason.STALE)[:NAMES_SHOWN].tolist()
            stale = sorted(site.id for site in sites.by_slot(scope.connection, scope.pk, slots).values())
        owing = totals.reports_owed(scope.connection, scope.pk, scope.now_us - scope.interval_us)
        lines = _lines(scope, scope.row.rounds, count)
        newest = changes.latest(scope.connection, scope.pk, NAMES_SHOWN)
        roster = sites.by_slot(scope.connection, scope.pk, [slot for slot, _ in newest])
        changed = [(roster[slot].id, number) for slot, number in newest]
        return ProgramOverview(scope.program, scope.row.sites, scope.row.rounds, latest, lines, stale, owing, changed)


def next_round(database: Database, program_id: str) -> RoundDefaults:
    with reading(database, program_id) as scope:
        notice = next(
            (row.request["notice_minutes"] for row in rounds.latest_standing(scope.connection, scope.pk, 1)), 0.0
        )
        upcoming_us = (scope.now_us // scope.interval_us + 1) * scope.interval_us
        starts_at = from_us(max(upcoming_us, scope.row.busy_until_us or upcoming_us))
        return RoundDefaults(scope.program, starts_at, sites.zones(scope.connection, scope.pk, _ZONES_SHOWN), notice)


def of_site(database: Database, program_id: str, site_id: str, before: int | None, count: int) -> SiteOverview:
    with reading(database, program_id) as scope:
        site, latest = scope.site(site_id), None
        history = activations.latest_of_site(
            scope.connection, scope.pk, site.slot, before or scope.row.rounds + 1, count + 1
        )
        for row in rounds.latest_standing(scope.connection, scope.pk, limit=1):
            if site.slot < len(sheet := sheets.load(scope.connection, scope.pk, row.round)):
                latest = row.round, explain(scope, row.round, sheet, [site.slot])[0]
        use_at_us = scope.row.busy_until_us or scope.now_us
        older_than = history[count - 1].round if len(history) > count else None
        use, changed = _use(scope, site, use_at_us), dict(changes.latest(scope.connection, scope.pk, 1, site.slot))
        return SiteOverview(
            scope.program,
            enrolling.show(site),
            history[:count],
            older_than,
            latest,
            from_us(use_at_us),
            use,
            changed.get(site.slot),
        )


def _use(scope: Scope, site: SiteRow, until_us: int) -> dict[str, float]:
    """Count the day and the week of the latest round, even if that ended at midnight."""
    last, following = (usage.interval_at(scope, at) for at in (until_us - scope.interval_us, until_us))
    (standing,) = usage.standing_from_history(
        scope, [site], limits.Interval(until_us, following.ends_us, last.day_us, last.week_us)
    )
    call_minutes = standing["call_before_us"] / MINUTE_US
    return {
        "min_duration_minutes": call_minutes,
        "max_duration_minutes": call_minutes,
        "min_rest_minutes": max(0.0, standing["rest_before_us"] / MINUTE_US),
        "max_calls_per_day": standing["calls_in_day"],
        "max_calls_per_week": standing["calls_in_week"],
        "max_kwh_per_week": standing["kwh_in_week"],
    }
