"""The price at which a scarce call is worth making now. The service and the experiments both ask here."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from app.bandit.arrays import FloatArray, IntArray, Records, ratio
from app.bandit.rounds import ScoredRound
from app.clock import HOUR_US
from app.timing.forecast import Forecast, Grid

_OPEN_ENDED_MINUTES = 240  # where no longest call is set: any gap ends a call, so a plan cannot count on more
_KNOTS = np.array([0.0, 1, *np.sort([[2.0**power, 1.5 * 2**power] for power in range(1, 15)], axis=None)])
_WORK_A_PLAN, _WORK_A_ROUND = 200_000, 4_000_000  # products of a vector and the transitions

STANDING = np.dtype(
    [
        ("zone", "i8"),  # the position of its forecast
        # The contract, in rounds. No limit is infinity.
        *((name, "f8") for name in ("shortest", "longest", "rest", "calls_a_day")),
        *((name, "f8") for name in ("calls_left_today", "calls_left_this_week", "kwh_left")),
        ("rounds_so_far", "f8"),  # of the call that it is in
        *((name, "f8") for name in ("kwh_now", "usual_kwh", "delay_cost_now", "usual_delay_cost")),  # for one round
    ]
)


class _Plan(NamedTuple):
    """Sites that agree on this share one backward induction."""

    zone: int
    shortest: int
    longest: int
    gap: int
    calls_a_day: int
    """0 where the limit cannot bind."""
    counts_week: int
    counts_energy: int


@dataclass(frozen=True)
class Outlook:
    """All that is known of prices when a round is decided."""

    grid: Grid
    rounds_left_in_week: int
    forecasts: Sequence[Forecast]
    lags: Sequence[int]
    """By zone: 0 where the round knows its own price, and else how many rounds old the latest is."""


def note_savings(sites: Records, scored: ScoredRound, slots: IntArray) -> None:
    """Fill in what these sites are expected to save, now and in a usual round."""
    sites["kwh_now"] = scored.deliveries.expected_kw[slots] * scored.posterior.interval_hours
    sites["delay_cost_now"] = scored.expected_delay_cost()[slots]
    sites["usual_kwh"], sites["usual_delay_cost"] = (each[slots] for each in scored.usual_round())


def reserve_prices(outlook: Outlook, sites: Records) -> FloatArray:
    """Return the least price in $/MWh at which to call each site now, or NaN where its calls are not scarce."""
    from app.timing import kernels

    reserve, grid = np.full(len(sites), np.nan), outlook.grid
    day = grid.day[grid.present :]
    left = np.column_stack(
        [sites["calls_left_today"], sites["calls_left_this_week"], ratio(sites["kwh_left"], sites["usual_kwh"], np.inf)]
    )
    share = np.clip(ratio(sites["kwh_now"], sites["usual_kwh"], 1.0), 1e-3, 1e3)
    keys, is_scarce = _plans(outlook, sites, left[:, 2])
    scarce = np.flatnonzero(is_scarce & np.array([each.has_history for each in outlook.forecasts])[sites["zone"]])
    scarce = scarce[np.lexsort(keys[scarce].T[::-1])]
    firsts = np.flatnonzero(np.diff(keys[scarce], axis=0, prepend=-1).any(axis=1))
    if not len(firsts):
        return reserve
    rows = np.column_stack([left, sites["rounds_so_far"], share])
    work, zone = min(_WORK_A_PLAN, _WORK_A_ROUND / len(firsts)), -1
    margin, prices = np.empty((2, len(sites), len(outlook.forecasts[keys[scarce[0], 0]].transitions)))
    for members in np.split(scarce, firsts[1:]):
        plan = _Plan(*keys[members[0]].tolist())
        if plan.zone != zone:
            zone, forecast, lag = plan.zone, outlook.forecasts[plan.zone], outlook.lags[plan.zone]
            worth, present = forecast.worth_by_level(lag), forecast.present_by_level(lag)
            # Half a day on, the level says next to nothing, so higher powers are taken to be alike.
            total, powers = kernels.accumulate(worth, forecast.transitions, max(2, int(720 / grid.interval_minutes)))
            unseen_spikes = worth[0] - np.maximum(present, 0) if lag else np.zeros(len(present))
        margin[members] = _margins(outlook, plan, total, powers, day, rows[members], work)
        margin[members] += share[members, None] * unseen_spikes
        prices[members] = present

    own = sites[scarce]
    per_mwh = 1000 / np.maximum(own["kwh_now"], 1e-9)
    unusual_delay = (own["delay_cost_now"] - own["usual_delay_cost"] * share[scarce]) * per_mwh
    asking = unusual_delay[:, None] - margin[scarce] / share[scarce, None]
    # No call starts at a loss, but one under way is not given up for a poor round.
    break_even = own["delay_cost_now"] * per_mwh * (own["rounds_so_far"] == 0)
    least = np.maximum(_first_crossing(prices[scarce], asking), break_even)
    reserve[scarce] = np.clip(least, 0, 1e9).round(2)
    return reserve


def _plans(outlook: Outlook, sites: Records, rounds_of_energy: FloatArray) -> tuple[IntArray, np.ndarray]:
    """Return each site's ``_Plan`` as a row, less the limits that cannot bind, and whether anything is left to plan."""
    grid, week = outlook.grid, outlook.rounds_left_in_week
    a_day = 24 * 60 / grid.interval_minutes
    shortest = np.clip(sites["shortest"], 1, np.ceil(a_day))
    open_ended = np.isinf(sites["longest"])
    longest = np.where(open_ended, _OPEN_ENDED_MINUTES // grid.interval_minutes, sites["longest"])
    longest = np.clip(longest, shortest, np.ceil(a_day))
    cycle = longest + np.maximum(sites["rest"], 1)
    counts_day = sites["calls_a_day"] < np.maximum(2, a_day / cycle)
    days_left = grid.day[grid.present + week - 1] - grid.day[grid.present]
    most_calls = np.where(
        counts_day, sites["calls_left_today"] + np.minimum(sites["calls_a_day"], a_day) * days_left, np.inf
    )
    counts_week = (sites["calls_left_this_week"] < most_calls) & (
        sites["calls_left_this_week"] * cycle < week + cycle - 1
    )
    counts_week |= ~counts_day & (sites["calls_left_this_week"] <= 1)
    counts_calls = counts_day | counts_week
    counts_energy = rounds_of_energy < week
    rests = (sites["rest"] > 0) & (~open_ended | counts_energy)
    gap = np.where(counts_calls | rests, np.clip(sites["rest"], 1, 7 * a_day), 0)
    longest = np.where(gap > 0, longest, shortest)  # with no gap, a long call is so many short ones
    columns = sites["zone"], shortest, longest, gap, np.where(counts_day, sites["calls_a_day"], 0), counts_week
    return np.column_stack([*columns, counts_energy]).astype(np.int64), counts_calls | counts_energy | rests


def _margins(
    outlook: Outlook, plan: _Plan, total: FloatArray, powers: FloatArray, day: IntArray, rows: FloatArray, work: float
) -> FloatArray:
    from app.timing import kernels

    counted = plan.calls_a_day, plan.counts_week, plan.counts_energy
    most = np.maximum(rows[:, :3].max(axis=0), (max(1, plan.calls_a_day), 1, 1))
    sizes = np.where(counted, np.searchsorted(_KNOTS, most) + 1, 1)
    rows[:, :3] = np.where(counted, rows[:, :3], 0)
    horizon = outlook.rounds_left_in_week
    if not (plan.counts_week or plan.counts_energy):
        horizon = max(int(np.searchsorted(day, day[0] + 2)), 3 * (plan.longest + plan.gap))
    horizon = min(horizon, len(day) - plan.longest)

    lengths = {plan.longest}
    if plan.counts_energy:
        lengths |= {max(plan.shortest, plan.longest // 2**halving) for halving in (1, 2, 4)} | {plan.shortest}
    stride = max(1, int(np.ceil(horizon * int(sizes.prod()) * (len(lengths) + 1) / work)))
    if not plan.gap:
        stride = min(stride, max(1, len(day) - horizon))
        lengths.add(max(plan.longest, stride))
    terms = _KNOTS, sizes, float(plan.calls_a_day), np.array([0, *sorted(lengths)]), plan.gap
    value = kernels.solve(total, powers, day, *terms, horizon, stride)
    return kernels.margins(value, total, powers, day, *terms, stride, rows)


def _first_crossing(prices: FloatArray, asking: FloatArray) -> FloatArray:
    """Return the lowest price that is as high as is asked at its own level. A high price raises later ones too."""
    surplus, rows = prices - asking, np.arange(len(prices))
    above = (surplus >= 0).argmax(axis=1)
    below = np.maximum(0, above - 1)
    along = ratio(-surplus[rows, below], surplus[rows, above] - surplus[rows, below])
    crossing = asking[rows, below] + along * (asking[rows, above] - asking[rows, below])
    return np.where((surplus >= 0).any(axis=1), crossing, asking[:, -1])


def warm_up() -> None:
    """Compile the kernels, or load them from numba's cache, by planning for one made-up site."""
    grid, site = Grid(np.arange(240) * HOUR_US, 0, 60), np.ones(1, STANDING)
    site["zone"] = 0
    reserve_prices(Outlook(grid, 2, [Forecast(grid, np.empty(0), np.ones(240))], [0]), site)
