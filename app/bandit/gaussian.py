"""The paper's Gaussian posterior over rewards, which learns every state of every site alone.

Rewards are valued at this round's prices and measured in tenths of the fleet's mean, so no constant has a unit.
"""

from dataclasses import dataclass

import numpy as np
from pydantic import BaseModel, Field

from app.bandit.arrays import FloatArray
from app.bandit.savings import DELAY, ENERGY, reward_dollars
from app.bandit.view import RoundView


class GaussianPrior(BaseModel):
    reward_noise: float = Field(3.0, ge=1e-3, le=1e3, description="Spread of one report, in tenths of the mean reward.")
    guess_reports: float = Field(1.0, ge=1e-3, le=1e6, description="How many reports a state's first guess is worth.")
    guess_power: float = Field(8.0, ge=-1e3, le=1e3, description="Weight of power in the first guess.")
    guess_core_hours: float = Field(2.0, ge=-1e3, le=1e3, description="Weight of core-hours in the first guess.")
    guess_interactive: float = Field(-4.0, ge=-1e3, le=1e3, description="Weight of the interactive share in it.")

    @property
    def guess_weights(self) -> FloatArray:
        return np.array([self.guess_power, 0.0, self.guess_core_hours, self.guess_interactive])


@dataclass(frozen=True)
class FleetScale:
    """What puts features between 0 and 1 over the fleet, and rewards in tenths of its mean."""

    low: FloatArray
    per_unit: FloatArray
    middle: FloatArray
    """The fleet's mean features, which stand in for those that a site does not give."""
    features: FloatArray
    """Scaled, by site and state."""
    tenths_per_dollar: float
    tenths: FloatArray
    """Mean reported reward, by site and state."""

    @classmethod
    def of(cls, view: RoundView) -> "FleetScale":
        by_site, by_state = view.posterior.sightings.typical_features()
        given = ~np.isnan(by_site)
        middle = np.where(given, by_site, 0.0).sum(axis=0) / np.maximum(1, given.sum(axis=0))
        by_state = np.where(np.isnan(by_state), middle, by_state)
        low, high = by_state.min(axis=0).min(axis=0), by_state.max(axis=0).max(axis=0)
        per_unit = 1 / np.where(high - low > 1e-9 * high, high - low, np.inf)

        cells = view.posterior.savings.cells
        dollars = reward_dollars(view.price_per_mwh[:, None], cells["mean"][..., ENERGY], cells["mean"][..., DELAY])
        total = float((cells["weight"] * dollars).sum())
        tenths_per_dollar = 10 * float(cells["weight"].sum()) / total if total > 1e-100 else 0.0
        return cls(low, per_unit, middle, (by_state - low) * per_unit, tenths_per_dollar, dollars * tenths_per_dollar)


class StateRewards:
    """The posterior of each state's reward, by site and state."""

    def __init__(self, view: RoundView, settings: GaussianPrior) -> None:
        self._view, self._settings = view, settings
        scale = FleetScale.of(view)
        relative_price = view.price_per_mwh / view.price_per_mwh[view.sites].mean()
        self._guess = np.maximum(0.0, scale.features @ settings.guess_weights) * relative_price[:, None]
        self._reports = view.posterior.savings.cells["weight"]
        self._sum = self._reports * scale.tenths
        self._count = self._reports + settings.guess_reports
        self.mean = (self._sum + settings.guess_reports * self._guess) / self._count

    def draw(self, rng: np.random.Generator) -> FloatArray:
        return self.mean + self._settings.reward_noise / np.sqrt(self._count) * rng.standard_normal(self.mean.shape)

    def local_ucb(self, width: float) -> FloatArray:
        """Return the upper confidence bound of each scored site's present state."""
        here = self._view.sites, self._view.state
        return self._bound(self.mean[here], self._count[here], width)

    def global_ucb(self, width: float) -> FloatArray:
        """Return the upper confidence bound of each scored site as a whole."""
        sites, prior = self._view.sites, self._settings.guess_reports
        count = self._reports[sites].sum(axis=1) + prior
        mean = (self._sum[sites].sum(axis=1) + prior * self._guess[sites].mean(axis=1)) / count
        return self._bound(mean, count, width)

    def _bound(self, mean: FloatArray, count: FloatArray, width: float) -> FloatArray:
        rounds_so_far = self._view.observation.number - 1
        return mean + width * np.sqrt(np.log(rounds_so_far + 2) / count)
