"""Compiles every kernel ahead of the first real round."""

import numpy as np

from app.bandit.policies import DEFAULT_POLICY
from app.bandit.posterior import Posterior
from app.bandit.rounds import ScoredRound
from app.bandit.sightings import Observation
from app.bandit.states import FEATURES, StateSpace
from app.bandit.whittle import compile_kernels


def warm_up() -> None:
    """Compile the kernels, or load them from numba's cache, by scoring a small made-up round."""
    compile_kernels()
    observation = Observation(1, 0, 1, 0.0, np.arange(2), np.ones((2, len(FEATURES))), np.ones(2))
    ScoredRound(Posterior.blank(2, StateSpace(2), 1.0, 0.5), DEFAULT_POLICY, observation, seed=0)
