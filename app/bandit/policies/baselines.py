"""What an operator would do without flexcall."""

from typing import Literal

import numpy as np

from app.bandit.policies.base import Policy, Scores
from app.bandit.states import POWER
from app.bandit.view import RoundView


class Random(Policy):
    """Call sites at random."""

    name: Literal["random"] = "random"

    def score(self, view: RoundView, rng: np.random.Generator) -> Scores:
        return Scores(rng.random(len(view.sites)))


class RoundRobin(Policy):
    """Call the sites that have waited longest."""

    name: Literal["round-robin"] = "round-robin"

    def score(self, view: RoundView, rng: np.random.Generator) -> Scores:
        last_called = view.posterior.sightings.summary["last_called"][view.sites]
        return Scores((view.observation.number - last_called).astype(float))


class LargestLoad(Policy):
    """Call the sites that draw the most power."""

    name: Literal["largest-load"] = "largest-load"

    def score(self, view: RoundView, rng: np.random.Generator) -> Scores:
        return Scores(view.observation.features[view.sites, POWER])
