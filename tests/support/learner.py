"""A posterior that a test can teach by hand."""

import numpy as np

from app.bandit.policies import make_policy
from app.bandit.posterior import Posterior
from app.bandit.rounds import ScoredRound
from app.bandit.sightings import Observation
from app.bandit.states import StateSpace


class Learner:
    def __init__(self, sites, states=2, policy="pooled-whittle", seed=0, **settings):
        space = states if isinstance(states, StateSpace) else StateSpace(states)
        self.posterior, self.policy = Posterior.blank(sites, space, 1.0, 0.9), make_policy(policy, **settings)
        self.sites, self.rounds, self.seed = sites, 0, seed

    def look(self, state=0, power_kw=100.0, utilization=np.nan, price=30.0):
        t, self.rounds = self.rounds, self.rounds + 1
        features = np.full((self.sites, 4), np.nan)
        features[:, 0], features[:, 1] = power_kw, utilization
        clock = self.rounds * self.policy.half_lives_per_round
        observation = Observation(
            t + 1, t, t + 1, clock, np.broadcast_to(state, self.sites), features, np.broadcast_to(price, self.sites)
        )
        return ScoredRound(self.posterior, self.policy, observation, self.seed)

    def teach(self, saved_kwh, delay_cost=0.0, **context):
        """Play a round that calls each site whose saving is not NaN."""
        scored, saved_kwh = self.look(**context), np.broadcast_to(saved_kwh, self.sites).astype(float)
        called = np.flatnonzero(~np.isnan(saved_kwh))
        tickets = scored.call(called, np.ones(self.sites, bool))
        self.posterior.savings.learn(
            called, tickets, saved_kwh[called], np.broadcast_to(delay_cost, self.sites)[called]
        )
        return scored
