"""What a policy is shown in one round."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from app.bandit.arrays import FloatArray, IntArray
from app.bandit.moves import MoveTable
from app.bandit.pooling.regression import FleetEstimate, estimate_fleet
from app.bandit.posterior import Posterior
from app.bandit.sightings import Observation
from app.bandit.states import UNSEEN


@dataclass
class RoundView:
    """The posterior, which has just learned this round's observation, and what is derived from the two on demand."""

    posterior: Posterior
    observation: Observation
    earlier_moves: MoveTable
    """The moves as they stood before this round, against which its states can be tested out of sample."""
    rolled: tuple[IntArray, FloatArray] | None = None
    """The sites whose states were rolled forward, and the beliefs whose likeliest states the observation has."""

    def with_rolled(self, belief: FloatArray) -> FloatArray:
        """Return beliefs over the scored sites' states (m, S), with the rolled ones in their places."""
        if self.rolled is not None:
            belief[np.searchsorted(self.sites, self.rolled[0])] = self.rolled[1]
        return belief

    @cached_property
    def sites(self) -> IntArray:
        """The sites to score: all that the round sees."""
        return np.flatnonzero(self.observation.state != UNSEEN)

    @cached_property
    def state(self) -> IntArray:
        return self.observation.state[self.sites]

    @cached_property
    def price_per_mwh(self) -> FloatArray:
        """A positive price for every site of the fleet.

        A site without one is scored at the others' mean, which ranks it in case a target needs it.
        """
        price = self.observation.price_per_mwh
        positive = price > 0
        return np.where(positive, price, price[positive].mean() if positive.any() else 1.0)

    @cached_property
    def estimate(self) -> FleetEstimate:
        return estimate_fleet(self.posterior, self.observation)
