"""The most that sites could have earned under their contracts, had every price and every draw been known."""

from typing import NamedTuple

import numpy as np

from app.bandit.arrays import BoolArray, FloatArray, IntArray, Records
from app.bandit.savings import KWH_PER_MWH, reward_dollars
from app.clock import MINUTE_US
from app.timing import limits
from app.timing.limits import Interval
from simulator.play import Game
from simulator.sites.metered import MeteredFleet
from simulator.sites.tabular import TabularFleet
from simulator.terms import Terms

_MOST_WORK = 3e9  # states times rounds


class _Tables(NamedTuple):
    saved_kwh: FloatArray
    """By round, site and state, as is the next."""
    delay_cost: FloatArray
    moves: IntArray
    """By round, action, site and state."""
    first_state: IntArray


def _as_tables(game: Game) -> _Tables | None:
    fleet, (rounds, sites) = game.fleet, game.prices_per_mwh.shape
    if isinstance(fleet, MeteredFleet):
        kwh = fleet.cut_kwh[..., None]
        return _Tables(
            kwh,
            kwh * fleet.delay_cost_per_mwh / KWH_PER_MWH,
            np.zeros((rounds, 2, sites, 1), int),
            np.zeros(sites, int),
        )
    if not isinstance(fleet, TabularFleet) or fleet.becomes:
        return None
    kwh, cost = (np.broadcast_to(each, (rounds, *each.shape)) for each in (fleet.saved_kwh, fleet.delay_cost))
    return _Tables(kwh, cost, fleet.moves_of(game.seed, rounds), fleet.first_state)


def hindsight_dollars(game: Game, terms: Terms) -> FloatArray | None:
    """Return each site's optimum, or None if the fleet is no table or too large.

    It is exact unless the fleet's budget binds, a limit on energy meets savings that vary, or a site runs out
    of work to defer. It then is a bound.
    """
    if (fleet := _as_tables(game)) is None:
        return None
    # Intervals that get no round lie between the rounds, and nobody can be called in them.
    places = (terms.starts_us - terms.starts_us[0]) // terms.length_us
    may_call = np.zeros((places[-1] + 1, len(terms.contracts)), bool)
    has_budget = np.array([game.budget_in(t) > 0 for t in range(len(places))])[:, None]
    may_call[places] = (has_budget & terms.whims.posts | terms.booked) & ~terms.whims.declines & ~terms.whims.is_silent
    may_call &= (terms.limits["min_notice_minutes"] == 0) | terms.booked.any(axis=0)
    is_steady = np.ptp(fleet.saved_kwh, axis=(0, 2)) == 0
    energy_rounds = np.where(
        is_steady, np.floor(terms.limits["max_kwh_per_week"] / fleet.saved_kwh[0, :, 0].clip(1e-9) + 1e-9), np.inf
    )
    kinds = np.column_stack([terms.limits.view("f8").reshape(len(is_steady), -1), energy_rounds])
    dollars = np.empty(len(kinds))
    for kind in np.unique(kinds, axis=0):
        sites = np.flatnonzero((kinds == kind).all(axis=1))
        contract = _Contract(terms.limits[sites[:1]], kind[-1], terms.length_us)
        if len(sites) * fleet.saved_kwh.shape[2] * np.prod(contract.shape) * len(may_call) > _MOST_WORK:
            return None
        dollars[sites] = _best(game, fleet, terms, contract, sites, places, may_call[:, sites])
    return dollars


class _Contract:
    """Its state is the calls left today and this week, the rounds of energy left, and a phase.

    Phase 0 is free. Phases 1 to ``longest`` are rounds into a call, and those after them are rounds of rest to come.
    """

    def __init__(self, terms: Records, energy_rounds: float, length_us: int) -> None:
        a_week, (own,) = 8 * 24 * 60 * MINUTE_US // length_us, terms
        most = own["max_duration_minutes"] * MINUTE_US // length_us if own["max_duration_minutes"] < 1e9 else np.inf
        self.shortest, self.is_open_ended = int(limits.shortest_rounds(terms, length_us)[0]), np.isinf(most)
        self.longest = self.shortest if self.is_open_ended else max(1, int(most))
        self.rest, self.fits = max(1, int(np.ceil(own["min_rest_minutes"] * MINUTE_US / length_us))), most >= 1
        allowed = own["max_calls_per_day"], own["max_calls_per_week"], energy_rounds
        self.is_counted = [each < a_week for each in allowed]
        self.shape = (*(int(each) + 1 if each < a_week else 1 for each in allowed), self.longest + self.rest)

    def spent(self, value: FloatArray, which: int) -> FloatArray:
        """Return the values after one more of an allowance is used. Its axis follows those of site and state."""
        if not self.is_counted[which]:
            return value
        value = np.roll(value, 1, axis=2 + which)
        np.moveaxis(value, 2 + which, 0)[0] = -np.inf
        return value

    def before(self, stay: FloatArray, go: FloatArray, may_call: BoolArray, forfeit: FloatArray) -> FloatArray:
        """Return the values before a round, from those after sitting it out and after being called in it."""
        longest, value = self.longest, np.empty_like(stay)
        go = np.where(may_call & self.fits, self.spent(go, 2), -np.inf)
        go_on = np.concatenate(
            [go[..., 2 : longest + 1], go[..., [longest]] - (0 if self.is_open_ended else np.inf)], axis=-1
        )
        stay = stay - forfeit
        stop = stay[..., [-1 if self.rest > 1 else 0]]
        is_owed = (np.arange(1, longest + 1) < self.shortest) & np.isfinite(go_on)
        value[..., 0] = np.maximum(stay[..., 0], self.spent(self.spent(go, 0), 1)[..., 1])
        value[..., 1 : longest + 1] = np.where(is_owed, go_on, np.maximum(stop, go_on))
        value[..., longest + 1 :] = stay[..., [0, *range(longest + 1, longest + self.rest - 1)][: self.rest - 1]]
        return value


def _best(
    game: Game,
    fleet: _Tables,
    terms: Terms,
    contract: _Contract,
    sites: IntArray,
    places: IntArray,
    may_call: BoolArray,
) -> FloatArray:
    value: FloatArray = np.zeros((len(sites), fleet.saved_kwh.shape[2], *contract.shape))
    rows = np.arange(len(sites))[:, None]
    round_at, by_site = dict(zip(places.tolist(), range(len(places)), strict=True)), (slice(None), *[None] * 5)
    # Sitting out a booked round forfeits more than all could earn, so a booking is kept wherever it can be.
    forfeit = 1 + 4 * np.abs(game.prices_per_mwh).max() * np.abs(fleet.saved_kwh).max() / KWH_PER_MWH * len(places)
    for place in range(len(may_call) - 1, -1, -1):
        interval = Interval.at(int(terms.starts_us[0]) + place * terms.length_us, terms.length_us, terms.timezone)
        if interval.ends_us >= interval.day_us.stop:
            value = np.broadcast_to(value[:, :, -1:], value.shape)
        if interval.ends_us >= interval.week_us.stop:
            value = np.broadcast_to(value[:, :, :, -1:, -1:], value.shape)
        stay, go, must_call = value, value, np.zeros(len(sites), bool)
        if (t := round_at.get(place)) is not None:
            reward = reward_dollars(
                game.prices_per_mwh[t, sites, None], fleet.saved_kwh[t, sites], fleet.delay_cost[t, sites]
            )
            stay, go = (
                value[rows, fleet.moves[t, 0, sites]],
                value[rows, fleet.moves[t, 1, sites]] + reward[:, :, None, None, None, None],
            )
            must_call = terms.booked[t, sites] & may_call[place]
        value = contract.before(stay, go, may_call[place][by_site], forfeit * must_call[by_site])
    best = value[rows[:, 0], fleet.first_state[sites], -1, -1, -1, 0]
    return best - forfeit * np.round(best / forfeit)
