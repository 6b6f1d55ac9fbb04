"""Compiles every kernel ahead of the first real round."""

from importlib import import_module

import numpy as np

from app.bandit.change.watching import Changes, reports_of
from app.bandit.policies import DEFAULT_POLICY
from app.bandit.posterior import Posterior
from app.bandit.rounds import ScoredRound
from app.bandit.sightings import Observation
from app.bandit.states import FEATURES, StateSpace
from app.bandit.whittle import compile_kernels


def warm_up() -> None:
    """Compile the kernels, or load them from numba's cache, by scoring a small made-up round."""
    compile_kernels()
    import_module("scipy.special")  # which a round with a target needs
    observation = Observation(1, 0, 1, 0.0, np.arange(2), np.ones((2, len(FEATURES))), np.ones(2))
    scored = ScoredRound(Posterior.blank(2, StateSpace(2), 1.0, 0.5), DEFAULT_POLICY, observation, seed=0)
    tickets = scored.call(np.arange(2), np.ones(2, bool))
    reports = reports_of(np.arange(2), 1, tickets, np.ones(2), np.zeros(2))
    Changes.blank(2, 2).learn(reports, 1.0, lambda _: reports)
