from itertools import groupby, pairwise, product

import numpy as np
import pytest

from app.bandit.policies import DEFAULT_POLICY
from app.clock import HOUR_US, to_us
from app.schemas.sites import Limits
from simulator.experiments import timing
from simulator.experiments.months import Month
from simulator.hindsight import hindsight_dollars
from simulator.play import Game
from simulator.play_on_terms import play_on_terms
from simulator.sites import families
from simulator.synthetic_prices import synthetic_market
from simulator.terms import Terms, Whims
from tests.support.api import MONDAY

ROUNDS, FIRST = 9, -5  # of six hours each, from Saturday evening into the next week


def is_allowed(limits, plan):
    calls = [[t for t, _ in run] for on, run in groupby(enumerate(plan, FIRST), key=lambda each: each[1]) if on]
    days, weeks = ([call[0] // length for call in calls] for length in (4, 28))
    return (
        all(limits.get("min_duration_minutes", 0) <= 360 * len(c) or c[-1] == FIRST + ROUNDS - 1 for c in calls)
        and all(360 * len(call) <= limits.get("max_duration_minutes", 1e9) for call in calls)
        and all(360 * (b[0] - a[-1] - 1) >= limits.get("min_rest_minutes", 0) for a, b in pairwise(calls))
        and all(days.count(day) <= limits.get("max_calls_per_day", 9) for day in days)
        and all(weeks.count(week) <= limits.get("max_calls_per_week", 9) for week in weeks)
    )


@pytest.mark.parametrize(
    "limits",
    [
        {},
        {"max_calls_per_day": 1, "max_duration_minutes": 720},
        {"max_calls_per_week": 1, "min_duration_minutes": 720},
        {"max_duration_minutes": 360, "min_rest_minutes": 1080},
    ],
)
def test_the_optimum_is_the_best_of_every_plan_played_out(limits):
    rng = np.random.default_rng(1)
    game = Game(families.stepping(rng, 2, 4), rng.lognormal(4, 1, (ROUNDS, 2)), 2, seed=3)
    starts_us = to_us(MONDAY) + 6 * HOUR_US * np.arange(FIRST, FIRST + ROUNDS)
    terms = Terms(
        starts_us, 6 * HOUR_US, "UTC", [Limits(**limits)] * 2, Whims.none((ROUNDS, 2)), np.zeros((ROUNDS, 2), bool)
    )

    def earned(plan):
        run = game.fleet.start(game.seed)
        outcomes = [run.step(np.full(2, on)) for on in plan]
        return sum(
            (p * o.saved_kwh / 1000 - o.delay_cost).clip(0) for p, o in zip(game.prices_per_mwh, outcomes, strict=True)
        )

    best = np.max([earned(plan) for plan in product((False, True), repeat=ROUNDS) if is_allowed(limits, plan)], axis=0)
    assert hindsight_dollars(game, terms) == pytest.approx(best)
    assert all(is_allowed(limits, plan) for plan in play_on_terms(game, terms, DEFAULT_POLICY).called.T)


def test_a_booking_that_the_contract_cannot_keep_costs_the_optimum_nothing():
    game = Game(families.stepping(np.random.default_rng(1), 2, 4), np.full((4, 2), 50.0), 2, seed=3)
    starts_us, limits = (
        to_us(MONDAY) + HOUR_US * np.arange(4),
        [Limits(max_calls_per_day=1, max_duration_minutes=60)] * 2,
    )
    free, overbooked = (
        hindsight_dollars(game, Terms(starts_us, HOUR_US, "UTC", limits, Whims.none((4, 2)), np.full((4, 2), booked)))
        for booked in (False, True)
    )
    assert (overbooked, free.min() > 0) == (pytest.approx(free), True)


@pytest.mark.parametrize("has_day_ahead", [True, False])
def test_holding_back_earns_several_times_what_calling_at_once_does(has_day_ahead):
    real_time, day_ahead = synthetic_market(seed=5, days=3)
    month = Month("", real_time, day_ahead if has_day_ahead else None, ["north"], np.arange(3 * 96))
    held, at_once = (
        (timing.calls(month, way) * month.per_mwh(["north"])).sum(axis=0) for way in (timing.HOLDING, timing.AT_ONCE)
    )
    assert held[0] > 3 * at_once[0]
