"""Each site's transitions and true state, estimated with the help of the whole fleet.

A reported move is lawful or, with some probability, a stray that could have gone anywhere. Lawful moves follow a
Dirichlet posterior whose prior blends several sources: the fleet's moves of the same step, out of the same state or
into the same state, and the site's own steps and its moves under the other action. Each source's strength, and the
share of strays, maximise the leave-one-out likelihood of the moves.

A stray is a misreport or a true jump. Pairs of states cannot tell which, but runs can: after a misreport, a site is
back on its old track. So recent states are filtered under each of several misreport rates, and each rate is
credited with how well it predicted the newest one.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from app.bandit.arrays import FloatArray, IntArray, Records, spread_out
from app.bandit.moves import MoveTable
from app.bandit.pooling import kernels
from app.bandit.posterior import Arms
from app.bandit.sightings import MISREPORT_RATES
from app.bandit.states import StateSpace

_MOVES_TO_FIT = 6000
_PASSES = 12
_PRIOR_STRENGTH = np.array([1.5, 2.0, 0.5, 0.5, 0.5, 0.4, 1.0])
_PRIOR_WEIGHT = 0.5
_PRIOR_STRAY = 0.1
_DISCOUNT = 0.4
_START = 4.0
_FLOOR = 0.6
_ODDS = 0.2
_NOVEL = 1.0
_LEAST_JUMP = 0.01
_RATE_PRIOR = np.array([0.65, 0.1, 0.09, 0.07, 0.05, 0.04])
_UNLIKE_THE_FLEET = 0.03  # prior chance that a site misreports at a rate of its own
_LOUDEST_EVIDENCE = 8.0  # nats that one site may add to the fleet's case against a rate


@dataclass(frozen=True)
class Tracking:
    """For a batch of arms."""

    transitions: FloatArray
    """Between true states, shape (2, m, size, size)."""
    belief: FloatArray
    """Over the present true state, shape (m, size)."""
    evidence: FloatArray
    """The log-likelihood of the newest reported state under each misreport rate."""


@dataclass(frozen=True)
class FleetDynamics:
    lawful: MoveTable
    """Observed moves, each discounted by the chance that it was a stray."""
    peculiar: MoveTable
    fleet_prior: FloatArray
    steps: IntArray
    strength: FloatArray
    stray: float

    @classmethod
    def fit(cls, moves: MoveTable, rate_odds: FloatArray, space: StateSpace, *, share: bool = True) -> Self:
        """Fit the model. Without ``share``, the fleet's moves are no source and each site stands alone."""
        steps, nearby, sites = space.steps(), _nearby(space), len(rate_odds)
        # Pairs alone understate the strays, since any source can learn to scatter. A move is stray if either end is.
        least_stray = _FLOOR * float((rate_odds @ (1 - (1 - MISREPORT_RATES) ** 2)).mean())
        prior = _PRIOR_STRENGTH * (1.0 if share else np.where(np.arange(kernels.SOURCES) < kernels.OWN_STEP, 1e-9, 1))
        large = len(moves.keys) > _MOVES_TO_FIT
        sample = moves.take(spread_out(sites, max(8, sites * _MOVES_TO_FIT // len(moves.keys)))) if large else moves
        strength, stray = np.tile(_START * prior, (2, 1)), max(_PRIOR_STRAY, least_stray)
        shares = np.repeat([[1.0], [0.0], [1.0]], len(sample.keys), axis=1)
        for _ in range(_PASSES):
            pull = np.zeros((2, *strength.shape))
            kernels.reweigh(*sample.coordinates, sample.weights, shares, steps, nearby, strength, stray, _DISCOUNT, _ODDS, _NOVEL, pull)
            held = _PRIOR_WEIGHT / (strength + prior)  # a beta-prime prior, whose long tail lets a good source grow
            change = (pull[0] + held * prior / strength) / (pull[1] + held)
            strength = strength * change**1.5  # over-relaxed, since plain EM creeps
            stray = float((sample.weights @ (1 - shares[0] - shares[1] * (shares[2] - shares[0])) + 2 * _PRIOR_STRAY) / (sample.weights.sum() + 2))
            stray = max(stray, least_stray)
        if shares.shape[1] < len(moves.keys):
            shares = np.repeat([[1.0], [0.0], [1.0]], len(moves.keys), axis=1)
            for _ in range(1 + int(10 * stray)):  # the more strays, the longer they take to sift out
                kernels.reweigh(*moves.coordinates, moves.weights, shares, steps, nearby, strength, stray, _DISCOUNT, _ODDS, _NOVEL, pull)
        kept = MoveTable(moves.states, moves.keys, moves.weights * shares[0])
        row, own = moves.keys // moves.states, moves.weights * shares[2]
        row = np.cumsum(np.diff(row, prepend=row[:1]) > 0)
        own *= shares[1] / (np.bincount(row, own)[row] + _NOVEL)
        return cls(kept, MoveTable(moves.states, moves.keys[own > 0.002], own[own > 0.002]), _fleet_prior(kept, steps, nearby, strength), steps, strength, stray)

    def _lawful_rows(self, arms: Arms) -> FloatArray:
        rows = self.lawful.dense(arms.sites, arms.first_state, arms.size)
        kernels.blend(rows, arms.first_state.astype(np.intp), self.fleet_prior, self.steps, self.strength)
        own = self.peculiar.dense(arms.sites, arms.first_state, arms.size)
        return rows * (1 - own.sum(axis=-1, keepdims=True)) + own

    def _jumps(self) -> FloatArray:
        """Return, for each misreport rate, the share of true jumps that would account for the other strays."""
        return np.maximum(_LEAST_JUMP * min(1.0, self.stray / _PRIOR_STRAY), 1 - (1 - self.stray) / (1 - MISREPORT_RATES) ** 2)

    def transitions(self, arms: Arms, rate_odds: FloatArray) -> FloatArray:
        """Return the posterior-mean transitions, given ``misreport_odds`` for these arms' sites."""
        return _with_jumps(self._lawful_rows(arms), rate_odds @ self._jumps())

    def track(self, arms: Arms, summary: Records, rate_odds: FloatArray) -> Tracking:
        """Follow these arms' recent states, which their sightings' ``summary`` holds."""
        rows, jumps = self._lawful_rows(arms), self._jumps()
        state = summary["recent_state"][arms.sites] - arms.first_state[:, None].astype(np.intp)
        state[state >= arms.size] = -1
        beliefs = np.empty((len(state), len(jumps), arms.size))
        likelihood = np.empty(beliefs.shape[:2])
        kernels.follow(rows, state, summary["recent_active"][arms.sites], MISREPORT_RATES, jumps, beliefs, likelihood)
        odds = _normalised(rate_odds * likelihood)
        return Tracking(_with_jumps(rows, odds @ jumps), np.einsum("mg,mgs->ms", odds, beliefs), np.log(likelihood))


def misreport_odds(evidence: FloatArray) -> FloatArray:
    """Return each site's posterior over the misreport rates, from all sites' evidence, shape (n, rates)."""
    own = evidence - evidence.max(axis=1, keepdims=True)
    heard = np.maximum(own, -_LOUDEST_EVIDENCE)
    others = heard.sum(axis=0) - heard
    fleet = _normalised(_RATE_PRIOR * np.exp(others - others.max(axis=1, keepdims=True)))
    return _normalised(((1 - _UNLIKE_THE_FLEET) * fleet + _UNLIKE_THE_FLEET * _RATE_PRIOR) * np.exp(own))


def _normalised(weights: FloatArray) -> FloatArray:
    return weights / weights.sum(axis=-1, keepdims=True)


def _with_jumps(rows: FloatArray, jump: FloatArray) -> FloatArray:
    rows *= 1 - jump[:, None, None]
    rows += jump[:, None, None] / rows.shape[-1]
    return rows


def _nearby(space: StateSpace) -> FloatArray:
    """Return a distribution over steps that favours short ones, forward ones most, as the moves of a queue are."""
    ahead = np.arange(space.positions)
    weights = np.zeros(space.size)
    weights[: space.positions] = 0.5 ** np.abs(ahead - 1.5) + 0.1 * 0.5 ** (space.positions - ahead)
    return weights / weights.sum()


def _fleet_prior(moves: MoveTable, steps: IntArray, nearby: FloatArray, strength: FloatArray) -> FloatArray:
    """Return the part of every row's Dirichlet prior that all sites share, shape (2, S, S)."""
    states = moves.states
    tally = np.bincount(moves.keys % moves.keys_per_site, moves.weights, moves.keys_per_site).reshape(2, states, states)
    prior = np.empty((2, states, states))
    for action, (counts, weight) in enumerate(zip(tally, strength, strict=True)):
        per_move = 1 / (counts.sum() + 1)
        prior[action] = (
            weight[kernels.STEP] * per_move * np.bincount(steps.ravel(), counts.ravel(), states)[steps]
            + weight[kernels.ORIGIN] * counts / (counts.sum(axis=1, keepdims=True) + 1)
            + weight[kernels.DESTINATION] * per_move * counts.sum(axis=0)
            + weight[kernels.UNIFORM] / states
            + weight[kernels.NEARBY] * nearby[steps]
        )
    return prior
