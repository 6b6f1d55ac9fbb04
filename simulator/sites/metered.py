"""Sites with a real load. They pause or slow flexible work while called, and run all of it later. Some lie."""

from dataclasses import dataclass

import numpy as np

from app import spans
from app.bandit.arrays import BoolArray, FloatArray, IntArray, Records
from app.bandit.moves import MoveTable
from app.bandit.savings import KWH_PER_MWH, reward_dollars
from app.bandit.states import FEATURES, POWER, StateSpace
from app.clock import DAY_US, HOUR_US
from app.files.errors import InputError
from app.metering.history import LOOK_BACK_DAYS
from simulator.sites.base import Leftovers, Outcome

HONEST_CUTS, LIARS_CUT, LIARS_CLAIM = (0.1, 0.3), 0.02, 0.6
ASSUMPTIONS = (
    "Assumed: honest sites cut 10 to 30% of their load, around the 25% for three hours that Colangelo et al."
    " (arXiv:2507.00909) showed. They owe at most four hours' cut, and catch up at 10% above their load from the"
    " moment a call ends. A liar cuts 2% and claims 60%."
)
_CATCH_UP_SHARE, _MOST_OWED_HOURS = 0.1, 4.0


@dataclass(frozen=True)
class MeteredFleet:
    history_kw: FloatArray
    """By interval and site, up to the first round."""
    load_kw: FloatArray
    """By round and site, had there been no call. So are the shares of it that a site cuts, and says that it cut."""
    cut_share: FloatArray
    claim_share: FloatArray
    interval_hours: float
    delay_cost_per_mwh: float = 0.0
    discount: float = 0.95

    @property
    def space(self) -> StateSpace:
        return StateSpace(1)

    @property
    def capacity_kw(self) -> FloatArray:
        return (1 + _CATCH_UP_SHARE) * self.load_kw.max(axis=0)

    @property
    def priors(self) -> MoveTable:
        return MoveTable.from_dense(np.ones((self.load_kw.shape[1], 2, 1, 1)))

    @property
    def cut_kwh(self) -> FloatArray:
        return self.cut_share * self.load_kw * self.interval_hours

    def start(self, seed: int) -> "MeteredRun":
        return MeteredRun(self)


class MeteredRun:
    def __init__(self, fleet: MeteredFleet) -> None:
        self._fleet, self._round, self._owed_kwh = fleet, 0, np.zeros(fleet.load_kw.shape[1])
        self._capacity_kw = fleet.capacity_kw

    def look(self) -> tuple[IntArray, FloatArray]:
        features = np.full((len(self._owed_kwh), len(FEATURES)), np.nan)
        features[:, POWER] = self._fleet.load_kw[self._round]
        return np.zeros(len(features), int), features

    def _able(self) -> tuple[FloatArray, FloatArray]:
        """Return what each site could cut now, and what share of its full cut that is."""
        fleet, now = self._fleet, self._round
        most_owed_kwh = _MOST_OWED_HOURS * fleet.cut_share[now] * self._capacity_kw
        full_kwh = fleet.cut_share[now] * fleet.load_kw[now] * fleet.interval_hours
        able_kwh = np.clip(most_owed_kwh - self._owed_kwh, 0, full_kwh)
        return able_kwh, able_kwh / np.maximum(full_kwh, 1e-12)

    def oracle_scores(self, price_per_mwh: FloatArray) -> FloatArray:
        kwh = self._able()[0]
        return reward_dollars(price_per_mwh, kwh, kwh * self._fleet.delay_cost_per_mwh / KWH_PER_MWH)

    def step(self, called: BoolArray) -> Outcome:
        fleet, (able_kwh, share) = self._fleet, self._able()
        load_kwh, saved_kwh = fleet.load_kw[self._round] * fleet.interval_hours, able_kwh * called
        net_kwh = saved_kwh - np.minimum(self._owed_kwh, _CATCH_UP_SHARE * load_kwh) * ~called
        reported_kwh = fleet.claim_share[self._round] * load_kwh * share * called
        self._owed_kwh, self._round = self._owed_kwh + net_kwh, self._round + 1
        return Outcome(saved_kwh, reported_kwh, saved_kwh * fleet.delay_cost_per_mwh / KWH_PER_MWH, net_kwh)

    def finish(self) -> Leftovers:
        return Leftovers(self._owed_kwh.copy(), 0)


def synthetic_load(seed: int, days: int = 240) -> Records:
    """Return a made-up meter of about 3 MW, which wanders by a few percent and is a little higher by day."""
    rng, hours = np.random.default_rng([seed, 0x10AD]), np.arange(96 * days) / 4
    wander = np.convolve(rng.standard_t(4, len(hours) + 199), 0.006 * 0.97 ** np.arange(200), "valid")
    starts_us = (hours * HOUR_US).astype(np.int64)
    return spans.make(
        0, starts_us, starts_us + HOUR_US // 4, 3000 * (1 + wander + 0.015 * np.sin(2 * np.pi * hours / 24))
    )


def metered_fleet(
    readings: Records,
    sites: int,
    rounds: int,
    interval_hours: float,
    seed: int,
    liars: int = 0,
    delay_cost_per_mwh: float = 0.0,
) -> MeteredFleet:
    """Give each site its own stretch of one meter's load, which comes round again if it is too short."""
    alive, length_us = readings[(readings["value"] > 0) & (readings["series"] == 0)], round(interval_hours * HOUR_US)
    if not len(alive) or alive["ends_us"][-1] - alive["starts_us"][0] < 2 * DAY_US:
        raise InputError("--meter: a site's load needs at least two days of readings")
    starts_us = np.arange(
        -(-alive["starts_us"][0] // DAY_US) * DAY_US, alive["ends_us"][-1] // DAY_US * DAY_US, length_us
    )
    kw = spans.averages(alive, 0, starts_us, starts_us + length_us)[0]
    kw = np.interp(starts_us, starts_us[~np.isnan(kw)], kw[~np.isnan(kw)])
    rng, a_day = np.random.default_rng([seed, 0x57E7]), DAY_US // length_us
    before = LOOK_BACK_DAYS * a_day
    firsts = a_day * rng.integers(0, max(len(kw) - before - rounds, 0) // a_day or len(kw) // a_day or 1, sites)
    stretches = kw[(firsts + np.arange(before + rounds)[:, None]) % len(kw)]
    lies = rng.permutation(sites) < liars
    cut = np.full(sites, LIARS_CUT)
    cut[~lies] = rng.permutation(np.linspace(*HONEST_CUTS, np.count_nonzero(~lies)))
    cut_share, claim_share = (np.tile(each, (rounds, 1)) for each in (cut, np.where(lies, LIARS_CLAIM, cut)))
    return MeteredFleet(
        stretches[:before], stretches[before:], cut_share, claim_share, interval_hours, delay_cost_per_mwh
    )
