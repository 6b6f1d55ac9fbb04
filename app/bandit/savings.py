"""What reports have taught about each site: energy and delay, apart from price."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from app.bandit.arrays import FloatArray, IntArray, Records, ratio
from app.bandit.sightings import flushed
from app.bandit.states import FEATURES

EXPERTS = 3
KWH_PER_MWH = 1000.0

# A report is a vector: the features (0 where not given), a flag for each one not given but power, energy and delay.
_FLAGS = slice(len(FEATURES), 2 * len(FEATURES) - 1)
ENERGY, DELAY = -2, -1
_WIDTH = _FLAGS.stop + 2
_UPPER = np.triu_indices(_WIDTH)
_ENTRY = np.empty((_WIDTH, _WIDTH), np.intp)  # where the scatter keeps each pair of columns
_ENTRY[_UPPER] = _ENTRY[_UPPER[::-1]] = np.arange(len(_UPPER[0]))
_MOST_KWH = 1e12

TICKET = np.dtype(
    [
        ("state", "<i2"),
        ("features", "<f8", len(FEATURES)),
        ("price_per_mwh", "<f8"),
        ("clock", "<f8"),
        ("weight", "<f8"),  # less than 1 where the reported state was in doubt
        ("credit", "<f8", EXPERTS),  # EXP4's importance weights
    ]
)
"""All that is needed to learn from an activation's report, whenever that comes."""

SAVINGS_SUMMARY = np.dtype(
    [
        ("clock", "<f8"),
        ("answered", "<f8"),
        ("expert_kwh", "<f8", EXPERTS),
        ("scatter", "<f8", len(_UPPER[0])),  # of the report vectors about their own state's mean
    ]
)
SAVINGS_CELL = np.dtype([("count", "<i4"), ("weight", "<f8"), ("weight_squares", "<f8"), ("mean", "<f8", _WIDTH)])


def reward_dollars(price_per_mwh: FloatArray, saved_kwh: FloatArray, delay_cost: FloatArray) -> FloatArray:
    """Return the paper's reward: the energy's worth less the cost of delay, and never less than nothing."""
    return np.maximum(0.0, price_per_mwh * saved_kwh / KWH_PER_MWH - delay_cost)


def implied_kwh(reward: FloatArray, price_per_mwh: FloatArray) -> FloatArray:
    """Return the energy that is worth ``reward``, or NaN where the price is not positive and so tells nothing."""
    return np.minimum(ratio(reward * KWH_PER_MWH, flushed(price_per_mwh), np.nan), _MOST_KWH)


@dataclass
class Savings:
    """Weighted means and scatter, which do not depend on the order in which reports arrive."""

    summary: Records
    cells: Records

    @classmethod
    def blank(cls, sites: int, states: int) -> Self:
        return cls(np.zeros(sites, SAVINGS_SUMMARY), np.zeros((sites, states), SAVINGS_CELL))

    def age(self, clock: float) -> None:
        """Let weights fade by the half-lives that have passed up to ``clock``."""
        factor = np.exp2(self.summary["clock"] - clock)
        if (factor != 1).any():
            self.summary["clock"] = clock
            self.summary["answered"] *= factor
            self.summary["expert_kwh"] *= factor[:, None]
            self.summary["scatter"] *= factor[:, None]
            self.cells["weight"] = flushed(self.cells["weight"] * factor[:, None])
            self.cells["weight_squares"] *= factor[:, None] ** 2

    def learn(self, sites: IntArray, tickets: Records, saved_kwh: FloatArray, delay_cost: FloatArray) -> None:
        """Add reports, any number for a site. One whose energy is NaN is counted, but teaches nothing."""
        if not len(sites):
            return
        features, price = tickets["features"], tickets["price_per_mwh"]
        vectors = flushed(np.nan_to_num(np.column_stack([features, np.isnan(features[:, 1:]), saved_kwh, delay_cost])))
        faded = np.exp2(tickets["clock"] - self.summary["clock"][sites])
        weights = flushed(faded * tickets["weight"] * ~np.isnan(saved_kwh))
        net_kwh = np.nan_to_num(implied_kwh(reward_dollars(price, saved_kwh, delay_cost), price))
        np.add.at(self.summary["answered"], sites, faded)
        np.add.at(self.summary["expert_kwh"], sites, (faded * net_kwh)[:, None] * tickets["credit"])

        # Each cell's new reports are summarised, then merged in (Chan, Golub and LeVeque), so nothing large cancels.
        states = self.cells.shape[1]
        keys, member = np.unique(sites.astype(np.int64) * states + tickets["state"], return_inverse=True)
        where = np.divmod(keys, states)
        new_weight, new_mean = np.bincount(member, weights).astype(float), np.zeros((len(keys), _WIDTH))
        np.add.at(new_mean, member, ratio(weights, new_weight[member])[:, None] * vectors)
        cells = self.cells[where]
        share, surprise = ratio(new_weight, cells["weight"] + new_weight), new_mean - cells["mean"]
        self._scatter(sites, weights, vectors - new_mean[member])
        self._scatter(where[0], share * cells["weight"], surprise)
        cells["mean"] += share[:, None] * surprise
        cells["count"] += np.bincount(member)
        cells["weight"] += new_weight
        cells["weight_squares"] += np.bincount(member, weights**2)
        self.cells[where] = cells

    def _scatter(self, sites: IntArray, weights: FloatArray, departures: FloatArray) -> None:
        products = departures[:, _UPPER[0]] * departures[:, _UPPER[1]]
        np.add.at(self.summary["scatter"], sites, weights[:, None] * products)

    def forget(self, sites: IntArray) -> None:
        """Make these sites as if they had never reported."""
        clock = self.summary["clock"][sites]
        self.summary[sites], self.cells[sites] = 0, 0
        self.summary["clock"][sites] = clock

    def restart(self, sites: IntArray, since: "Savings") -> None:
        """Put what these sites have reported since they changed in place of all. The tallies of reports stay whole."""
        if not len(sites):
            return
        since.age(clock := max(self.summary["clock"].max(initial=0.0), since.summary["clock"].max(initial=0.0)))
        self.age(clock)
        counts = self.cells["count"][sites]
        self.summary["scatter"][sites], self.cells[sites] = since.summary["scatter"], since.cells
        self.cells["count"][sites] = counts

    def level(self, sites: IntArray, feature: int, values: FloatArray) -> None:
        """Make these sites as if one feature had had the same value in all their reports."""
        self.cells["mean"][sites, :, feature] = values[:, None]
        self.summary["scatter"][sites[:, None], _ENTRY[feature]] = 0.0

    def discount(self, sites: IntArray, factor: FloatArray, factor_sd: FloatArray) -> None:
        """Make these sites as if each report's energy had been so many times what it was, and that much less sure."""
        weight, kwh = self.cells["weight"][sites], self.cells["mean"][sites, :, ENERGY]
        doubt = factor_sd**2 * (weight * kwh**2).sum(axis=1)
        self.cells["mean"][sites, :, ENERGY] = kwh * factor[:, None]
        self.summary["scatter"][sites[:, None], _ENTRY[ENERGY]] *= factor[:, None]
        self.summary["scatter"][sites, _ENTRY[ENERGY, ENERGY]] *= factor
        self.summary["scatter"][sites, _ENTRY[ENERGY, ENERGY]] += doubt
        self.summary["expert_kwh"][sites] *= factor[:, None]

    def sizes(self, sites: IntArray, columns: list[int]) -> tuple[FloatArray, FloatArray]:
        """Return the mean size of the states' means and the root mean square of the reports, by site and column."""
        weight, mean = self.cells["weight"][sites], self.cells["mean"][..., columns][sites]
        within = self.summary["scatter"][sites[:, None], _ENTRY[columns, columns]]
        sums, squares = (np.einsum("ms,msc->mc", weight, each) for each in (np.abs(mean), mean**2))
        total = weight.sum(axis=1, keepdims=True)
        return ratio(sums, total), np.sqrt(ratio(squares + within, total))

    def repeats(self, sites: IntArray) -> FloatArray:
        """Return the degrees of freedom of each site's scatter: its reports beyond the first in each state."""
        weight = self.cells["weight"][sites]
        return np.maximum(0.0, weight - ratio(self.cells["weight_squares"][sites], weight)).sum(axis=1)

    def moments(self, sites: IntArray, fill: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return the means (m, S, F + 2) and the scatter (m, F + 2, F + 2) of features, energy and delay.

        A feature that a context left out is taken to have been ``fill``, shape (m, F).
        """
        features = len(FEATURES)
        mapping = np.zeros((len(sites), _WIDTH, features + 2))
        mapping[:, [*range(features), ENERGY, DELAY], range(features + 2)] = 1.0
        mapping[:, range(_FLAGS.start, _FLAGS.stop), range(1, features)] = fill[:, 1:]
        scatter = np.take(self.summary["scatter"][sites], _ENTRY, axis=1)
        return self.cells["mean"][sites] @ mapping, mapping.transpose(0, 2, 1) @ scatter @ mapping
