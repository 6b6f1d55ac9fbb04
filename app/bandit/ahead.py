"""Where sites will be when a round starts, if it is opened before the rounds in between have run."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from app.bandit.arrays import FloatArray, IntArray, ratio
from app.bandit.pooling.dynamics import FleetDynamics, prior_for
from app.bandit.posterior import Arms, Posterior
from app.bandit.sightings import MISREPORT_RATES, Observation
from app.bandit.states import UNSEEN


@dataclass(frozen=True)
class Outlook:
    """Transitions between reported states, for looking ahead. Whatever the policy, they are the fleet-wide model's."""

    posterior: Posterior
    dynamics: FleetDynamics
    rate_odds: FloatArray

    @classmethod
    def of(cls, posterior: Posterior) -> "Outlook":
        at_face_value = np.broadcast_to(MISREPORT_RATES == 0, (len(posterior), len(MISREPORT_RATES))).astype(float)
        dynamics = FleetDynamics.fit(posterior.sightings.moves, at_face_value, posterior.space, prior_for(posterior))
        return cls(posterior, dynamics, at_face_value)

    def transitions(self, sites: IntArray, states: IntArray) -> Iterator[tuple[Arms, FloatArray]]:
        """Yield batches of arms, each with its transitions, shape (2, m, size, size)."""
        sightings = self.posterior.sightings
        for arms in self.posterior.arms(sites, states):
            visits = sightings.cells["count"][arms.cells].astype(float)
            usual = ratio(visits, visits.sum(axis=1, keepdims=True), 1 / arms.size)
            counts = sightings.moves.dense(arms.sites, arms.first_state, arms.size)
            # Where no site has been seen to move from a state, a site is taken to go where it usually is.
            moves = counts.sum(axis=(1, 3))[:, None, :, None]
            known = moves**2 / (moves**2 + 1)
            learned = _raked(self.dynamics.transitions(arms, self.rate_odds[arms.sites]), counts)
            yield arms, known * learned + (1 - known) * usual[:, None, :]


def _raked(transitions: FloatArray, counts: FloatArray) -> FloatArray:
    """Scale each move, at all sites alike, until the model expects it about as often as the fleet has made it.

    The prior smooths the odds of rare moves, even of possible ones. That hardly changes a ranking, but it biases a sum.
    """
    leaving, seen = counts.sum(axis=3), counts.sum(axis=1)
    for _ in range(2):
        expected = np.einsum("ams,amst->ast", leaving, transitions)
        transitions = transitions * ((seen + 0.5) / (expected + 0.5))[:, None]
        transitions /= transitions.sum(axis=3, keepdims=True)
    return transitions


def step(belief: FloatArray, transitions: FloatArray, called: np.ndarray) -> FloatArray:
    """Return beliefs (m, size) one round later."""
    passive, active = (belief[:, None, :] @ transitions)[:, :, 0]
    return np.where(called[:, None], active, passive)


def roll_forward(posterior: Posterior, observation: Observation) -> tuple[IntArray, FloatArray]:
    """Return the sites whose context is from an earlier round, and a belief over each one's state now, shape (m, S)."""
    if (since := observation.since) is None:
        return np.empty(0, np.intp), np.empty((0, posterior.space.size))
    sites = np.flatnonzero((observation.state != UNSEEN) & (since.rounds > 0))
    rolled = np.zeros((len(sites), posterior.space.size))
    for arms, transitions in Outlook.of(posterior).transitions(sites, observation.state[sites]):
        belief, rounds = np.eye(arms.size)[observation.state[arms.sites] - arms.first_state], since.rounds[arms.sites]
        for back in range(rounds.max(), 0, -1):
            moved = step(belief, transitions, since.called[back, arms.sites])
            belief = np.where((rounds >= back)[:, None], moved, belief)
        rolled[arms.rows[:, None], arms.cells[1]] = belief
    return sites, rolled


def likeliest(posterior: Posterior, observation: Observation, sites: IntArray, belief: FloatArray) -> Observation:
    """Return the observation with these sites in their likeliest states, as far from typical there as they were."""
    if not len(sites):
        return observation
    state, features = observation.state.copy(), observation.features.copy()
    _, typical = posterior.sightings.typical_features()
    state[sites] = belief.argmax(axis=1)
    change = np.nan_to_num(typical[sites, state[sites]] - typical[sites, observation.state[sites]])
    features[sites] = np.maximum(0.0, features[sites] + change)
    return replace(observation, state=state, features=features)
