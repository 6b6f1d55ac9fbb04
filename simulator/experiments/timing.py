"""What scarce calls earn, in percent of the hindsight optimum, at sites that save the same whenever they are called."""

from dataclasses import replace
from typing import Any

import matplotlib.dates
import numpy as np
from matplotlib.figure import Figure

from app.bandit.arrays import BoolArray, FloatArray, ratio
from app.bandit.policies import DEFAULT_POLICY
from app.bandit.states import FEATURES, StateSpace
from app.clock import from_us
from app.schemas.sites import Limits
from app.timing import limits
from simulator.experiments.months import Month, months_of
from simulator.experiments.study import Study, on_all_cores
from simulator.hindsight import hindsight_dollars
from simulator.play import Game
from simulator.play_on_terms import play_on_terms
from simulator.reports import plots
from simulator.reports.page import Grid, Section, figure_of
from simulator.sites.tabular import TabularFleet
from simulator.terms import Ledger

_SAVED_KW = 1000.0
CONTRACTS = {
    "daily": Limits(max_calls_per_day=1, max_duration_minutes=120),
    "weekly": Limits(max_calls_per_day=1, max_calls_per_week=2, min_duration_minutes=60, max_duration_minutes=240),
    # A little over six hours, or a forecast that is a hair too high would forbid the last round.
    "energy": Limits(max_kwh_per_week=6.01 * _SAVED_KW),
}
_TRIGGERS_PER_MWH = np.concatenate([[0], np.geomspace(10, 2000, 59)])
AT_ONCE, TRIGGER, HOLDING, LIVE = (
    "calling at once",
    "best trigger, afterwards",
    "holding back",
    "holding back, a price behind",
)


def _game(month: Month, copies: int = 1) -> tuple[Game, list[Limits | None], list[str]]:
    """Return a game with a site for each contract and zone, and each site's contract and zone."""
    contracts: list[Limits | None] = [each for _ in range(copies) for each in CONTRACTS.values() for _ in month.zones]
    sites, hours, zones = len(contracts), month.real_time.interval_minutes / 60, month.zones * len(CONTRACTS) * copies
    features = np.full((sites, 1, len(FEATURES)), np.nan)
    features[..., 0] = 8 * _SAVED_KW
    saved_kwh = np.full((sites, 1), _SAVED_KW * hours)
    fleet = TabularFleet(
        StateSpace(1), saved_kwh, 0 * saved_kwh, features, np.ones((2, sites, 1, 1)), np.zeros(sites, int), hours
    )
    return Game(fleet, month.per_mwh(zones), sites, seed=0), contracts, zones


def calls(month: Month, way: str) -> BoolArray:
    """Return who is called, by round and site."""
    if way == TRIGGER:
        return _best_trigger(month)
    game, contracts, zones = _game(month)
    market = None if way == AT_ONCE else replace(month.market(zones), knows_own_price=way == HOLDING)
    return play_on_terms(game, month.terms(contracts), DEFAULT_POLICY, market).called


def _best_trigger(month: Month) -> BoolArray:
    """Call whenever the price is above a trigger, and keep for each contract the trigger that earned most."""
    game, contracts, _ = _game(month, copies=len(_TRIGGERS_PER_MWH))
    ledger, kwh = (
        Ledger(terms := month.terms(contracts)),
        np.full(len(contracts), _SAVED_KW * game.fleet.interval_hours),
    )
    trigger = np.repeat(_TRIGGERS_PER_MWH, len(contracts) // len(_TRIGGERS_PER_MWH))
    for t, price in enumerate(game.prices_per_mwh):
        standing = ledger.standing(t)
        wanted = (price > trigger) | limits.is_short(terms.limits, standing)
        ledger.asked[t], ledger.kwh[t] = wanted & (ledger.blocked(t, standing, kwh) == 0), kwh
    shape = -1, len(_TRIGGERS_PER_MWH), len(CONTRACTS), len(month.zones)
    best = (ledger.asked * game.prices_per_mwh.clip(0)).reshape(shape).sum(axis=(0, 3)).argmax(axis=0)
    return ledger.asked.reshape(shape)[:, best, np.arange(len(CONTRACTS))].reshape(len(ledger.asked), -1)


def _by_contract(dollars: FloatArray) -> FloatArray:
    return dollars.reshape(len(CONTRACTS), -1).sum(axis=1)


def run(study: Study) -> None:
    months, ways = months_of(study), (AT_ONCE, TRIGGER, HOLDING, LIVE)
    played = iter(on_all_cores(calls, [(month, way) for month in months for way in ways], "Playing"))
    rows: list[dict[str, Any]] = []
    pictures, percents = {}, []
    for month in months:
        (game, contracts, _), called = _game(month), {way: next(played) for way in ways}
        optimum = hindsight_dollars(game, month.terms(contracts))
        assert optimum is not None
        worth = game.prices_per_mwh.clip(0) * _SAVED_KW * game.fleet.interval_hours / 1000
        earned = np.array([_by_contract((called[way] * worth).sum(axis=0)) for way in ways])
        percents.append(ratio(100 * earned, _by_contract(optimum), np.nan))
        rows += [
            {
                "month": month.name,
                "contract": contract,
                "policy": way,
                "dollars": float(earned[at, nth]),
                "percent_of_hindsight": float(percents[-1][at, nth]),
            }
            for at, way in enumerate(ways)
            for nth, contract in enumerate(CONTRACTS)
        ]
        pictures[f"calls-{month.name}"] = _plot(month, called[HOLDING])
    table = [
        *(
            [month.name, *(", ".join(figure_of(each, ".0f") for each in way) for way in percent)]
            for month, percent in zip(months, percents, strict=True)
        ),
        ["mean", *map(figure_of, np.mean(percents, axis=(0, 2)))],
    ]
    notes = [
        f"Prices are from {months[0].real_time.source}, at {' and '.join(months[0].zones)}. Each month starts with no"
        f" history.",
        "Tomorrow's day-ahead prices are known from 14:00."
        if months[0].day_ahead
        else "There are no day-ahead prices.",
        "A round knows its own real-time price, but in the last column only the one before.",
        "Daily is one call a day of up to 2 hours. Weekly is one a day and two a week, of 1 to 4 hours. Energy is"
        " six hours' worth a week.",
    ]
    sections = [
        Section("Percent of the hindsight optimum", table=Grid([", ".join(CONTRACTS), *ways], table)),
        Section("Calls over prices", plots=pictures),
    ]
    study.publish("When to call", notes, sections, rows)


def _plot(month: Month, called: BoolArray) -> Figure:
    figure, panels = plots.panels(len(CONTRACTS), height=6, sharex=True, sharey=True)
    times, price = (
        matplotlib.dates.date2num([from_us(each) for each in month.starts_us.tolist()]),
        month.per_mwh(month.zones[:1])[:, 0],
    )
    for axes, contract, mask in zip(panels, CONTRACTS, called[:, :: len(month.zones)].T, strict=True):
        axes.plot(times, price, color=plots.PLAIN, linewidth=0.6)
        axes.plot(times[mask], price[mask], "o", color=plots.OURS, markersize=2.5)
        axes.set_yscale("symlog", linthresh=20)
        axes.yaxis.set_major_formatter("{x:,.0f}")
        axes.set_title(f"{month.zones[0]}, {month.name}, $/MWh. Dots are the calls under the {contract} contract.")
    plots.date_axis(panels[-1], month.real_time.timezone)
    return figure
