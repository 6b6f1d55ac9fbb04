"""Two days of one zone's prices and of the fleet's calls, for the console."""

from dataclasses import dataclass
from datetime import datetime

import numpy as np

from app.bandit.arrays import FloatArray, IntArray
from app.clock import DAY_US, to_us
from app.dispatch.contracts import booked, usage
from app.dispatch.prices.lookup import RoundPrices
from app.dispatch.rounds.reading import explain
from app.dispatch.scope import Scope, reading
from app.schemas.programs import Program
from app.schemas.rounds import Score
from app.store import Database, rounds, sheets, sites, spans, totals
from app.timing.reasons import Reason

_ZONES_SHOWN, _HELD_SHOWN = 200, 12


@dataclass(frozen=True)
class PriceOverview:
    """Arrays have an entry for each round of the two days, and NaN where there is nothing."""

    program: Program
    has_prices: bool
    zones: list[str]
    zone: str | None
    edges_us: IntArray
    real_time: FloatArray
    day_ahead: FloatArray
    forecast: FloatArray
    called_kw: FloatArray
    planned_kw: FloatArray
    """Booked, or asked for in a round that has not begun."""
    latest_round: int | None
    held: list[Score]
    """The sites that the latest round held back, nearest to being called first."""


def of_days(database: Database, program_id: str, midnight: datetime | None, zone: str | None) -> PriceOverview:
    with reading(database, program_id) as scope:
        known, own = (
            spans.price_zones(scope.connection, scope.pk),
            sites.zones(scope.connection, scope.pk, _ZONES_SHOWN),
        )
        zones = list(dict.fromkeys([*(each for each in own if each in known), *known]))[:_ZONES_SHOWN]
        zone = next(iter(zones), None) if zone is None else zone if zone in known else None
        first = usage.interval_at(scope, to_us(midnight) if midnight else _day_to_show_us(scope)).day_us
        starts_us = np.arange(first.start, usage.interval_at(scope, first.stop).day_us.stop, scope.interval_us)

        undecided = int(
            np.clip(np.searchsorted(starts_us, scope.row.busy_until_us or scope.present_us()), 0, len(starts_us) - 1)
        )
        prices, forecast = RoundPrices(scope, [zone], int(starts_us[undecided])), np.full(len(starts_us), np.nan)
        real_time, day_ahead = (each[-1] for each in prices.on_grid(starts_us))
        if prices.forecasts[-1].has_history:
            forecast[undecided:] = prices.forecasts[-1].path_per_mwh()[: len(starts_us) - undecided]
        forecast[~np.isnan(real_time)] = np.nan
        edges_us = np.append(starts_us, starts_us[-1] + scope.interval_us)
        figures = real_time, day_ahead, forecast, *_calls_kw(scope, edges_us)
        return PriceOverview(scope.program, scope.row.has_prices, zones, zone, edges_us, *figures, *_held(scope))


def _day_to_show_us(scope: Scope) -> int:
    if scope.program.live:
        return scope.now_us
    if scope.row.busy_until_us is not None:
        return scope.row.busy_until_us - scope.interval_us
    last = spans.last_day(scope.connection, spans.PRICES, scope.pk)
    return scope.now_us if last is None else last * DAY_US


def _calls_kw(scope: Scope, edges_us: IntArray) -> tuple[FloatArray, FloatArray]:
    rows = rounds.starting_between(scope.connection, scope.pk, int(edges_us[0]), int(edges_us[-1]) - 1)
    sums = totals.by_round(scope.connection, scope.pk, rows[0].round, rows[-1].round) if rows else {}
    starts_us = np.array([row.starts_at_us for row in rows], np.int64)
    kw = np.array([sums.get(row.round, totals.RoundTotals()).requested_kw for row in rows])
    has_begun = starts_us <= scope.present_us()
    ahead = booked.as_cuts(scope, booked.pending(scope, int(edges_us[0])), int(edges_us[0]))
    called, asked, promised = (
        np.histogram(times, edges_us - 1, weights=weights)[0].astype(float)
        for times, weights in (
            (starts_us, kw * has_begun),
            (starts_us, kw * ~has_begun),
            (ahead["starts_at_us"], ahead["expected_kw"]),
        )
    )
    return called, asked + promised


def _held(scope: Scope) -> tuple[int | None, list[Score]]:
    for row in rounds.latest_standing(scope.connection, scope.pk, limit=1):
        sheet = sheets.load(scope.connection, scope.pk, row.round)
        slots = np.flatnonzero(sheet["reason"] == Reason.HELD_BACK)
        nearest = slots[np.argsort((sheet["reserve_per_mwh"] - sheet["price_per_mwh"])[slots], kind="stable")]
        return row.round, explain(scope, row.round, sheet, nearest[:_HELD_SHOWN].tolist())
    return None, []
