"""Each site's transitions and true state, estimated with the help of the whole fleet.

A reported move is lawful or, with some probability, a stray that could have gone anywhere. In a typical row, lawful
moves follow a Dirichlet posterior whose prior blends several sources: the fleet's moves of the same step, out of the
same state or into the same state; the site's own steps, and its moves under the other action; short steps; any step.
Each source's strength, and the share of strays, maximise the leave-one-out likelihood of the moves. A few rows are
peculiar instead. They follow only their own counts and teach no other row, and their share is estimated too.
A move that the fleet should have made by now, and never has, loses its weight.

A stray is a misreport or a true jump. Pairs of states cannot tell which, but runs can: after a misreport, a site is
back on its old track. So recent states are filtered under each of several misreport rates, and each rate is
credited with how well it predicted the newest one.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from app.bandit.arrays import FloatArray, IntArray, Records, spread_out
from app.bandit.moves import MoveTable
from app.bandit.pooling import layout
from app.bandit.posterior import Arms, Posterior
from app.bandit.sightings import MISREPORT_RATES
from app.bandit.states import StateSpace

_MOVES_TO_FIT = 3000  # the few shared parameters gain nothing from more
_PASSES = 12
_PRIOR_WEIGHT = 0.5
_PRIOR_STRAY = 0.1
_PRIOR_ROWS = 10.0  # that the expected share of peculiar rows is worth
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
class MovesPrior:
    """The defaults are frozen: ``audit`` replays old journal entries under them. New ones use ``MOVES_PRIOR``."""

    strength: tuple[float, ...] = (1.5, 2.0, 0.5, 0.5, 0.5, 0.4, 1.0)
    """The pseudo-counts that each of the kernels' sources is expected to deserve."""
    peculiar_odds: float = 0.2
    stray_floor: float = 0.6
    """The part of the strays implied by the misreport rate below which their share may not be fitted."""
    floor_from_rate: float = 0.0
    """A lower misreport rate sets no floor, or an honest site's rare moves would be taken for misreports for good."""
    sets_apart: bool = False
    """Whether peculiar rows are kept out of the fleet's tallies, and their odds are fitted."""
    barred_odds: float = 0.0
    """That a move of a common step cannot be made from some state."""


MOVES_PRIOR = MovesPrior(
    (4.5, 6.0, 1.5, 1.5, 1.5, 1.2, 3.0),
    peculiar_odds=0.1,
    stray_floor=0.9,
    floor_from_rate=0.1,
    sets_apart=True,
    barred_odds=0.1,
)


def prior_for(posterior: Posterior, prior: MovesPrior = MOVES_PRIOR) -> MovesPrior:
    return prior if posterior.refines_moves else MovesPrior()


@dataclass(frozen=True)
class FleetDynamics:
    lawful: MoveTable
    """Observed moves, each discounted by the chance that it was a stray."""
    peculiar: MoveTable
    """The part of each row's probability that follows the row's own law."""
    fleet_prior: FloatArray
    steps: IntArray
    strength: FloatArray
    stray: float
    possible: FloatArray | None = None
    """The chance that each move can happen at all, shape (2, S, S)."""

    @classmethod
    def fit(cls, moves: MoveTable, rate_odds: FloatArray, space: StateSpace, prior: MovesPrior) -> Self:
        """Fit the model, given ``misreport_odds``."""
        from app.bandit.pooling import kernels

        steps, nearby, sites, expected = space.steps(), _nearby(space), len(rate_odds), np.array(prior.strength)
        # Pairs alone understate the strays, since any source can learn to scatter, so misreports set a floor. It is
        # only part of what they imply, or a rate that was once believed would confirm itself.
        implied = (1 - (1 - MISREPORT_RATES) ** 2) * (prior.floor_from_rate <= MISREPORT_RATES)
        least_stray = prior.stray_floor * float((rate_odds @ implied).mean())
        strength, stray = np.tile(4 * expected, (2, 1)), max(_PRIOR_STRAY, least_stray)  # EM falls faster than it rises
        odds = prior.peculiar_odds

        def reweigh(table: MoveTable, shares: FloatArray) -> FloatArray:
            return kernels.reweigh(
                *table.coordinates, table.weights, shares, steps, nearby, strength, stray, odds, prior.sets_apart
            )

        is_large = len(moves.keys) > _MOVES_TO_FIT
        sample = moves.take(spread_out(sites, max(8, sites * _MOVES_TO_FIT // len(moves.keys)))) if is_large else moves
        shares, row_starts = _first_shares(sample), np.diff(sample.keys // sample.states, prepend=-1) > 0
        for _ in range(_PASSES):
            hits, stakes = reweigh(sample, shares)
            held = _PRIOR_WEIGHT / (strength + expected)  # a beta-prime prior, whose long tail lets a good source grow
            strength = strength * ((hits + held * expected / strength) / (stakes + held)) ** 1.5  # over-relaxed
            lawful, peculiar, lawful_if_peculiar = shares
            strays = sample.weights @ (1 - (1 - peculiar) * lawful - peculiar * lawful_if_peculiar)
            stray = max(least_stray, float((strays + 2 * _PRIOR_STRAY) / (sample.weights.sum() + 2)))
            odds = _fitted_odds(peculiar[row_starts], prior.peculiar_odds) if prior.sets_apart else odds
        if len(sample.keys) < len(moves.keys):
            shares = _first_shares(moves)
            for _ in range(1 + int(10 * stray)):  # the more strays, the longer they take to sift out
                reweigh(moves, shares)
        typical = 1 - shares[layout.PECULIAR] * prior.sets_apart
        kept = MoveTable(moves.states, moves.keys, moves.weights * shares[layout.LAWFUL] * typical)
        tally = _tally(kept)
        fleet_prior, possible = _fleet_prior(tally, steps, nearby, strength), _possible(tally, steps, prior.barred_odds)
        return cls(kept, _own_laws(moves, shares), fleet_prior, steps, strength, stray, possible)

    def _lawful_rows(self, arms: Arms) -> FloatArray:
        from app.bandit.pooling import kernels

        rows = self.lawful.dense(arms.sites, arms.first_state, arms.size)
        kernels.blend(rows, arms.first_state.astype(np.intp), self.fleet_prior, self.steps, self.strength)
        own = self.peculiar.dense(arms.sites, arms.first_state, arms.size)
        typical = 1 - np.einsum("amst->ams", own)
        if self.possible is not None:
            firsts, which = np.unique(arms.first_state, return_inverse=True)
            blocks = np.stack([self.possible[:, at : at + arms.size, at : at + arms.size] for at in firsts], axis=1)
            rows *= blocks[:, which] if len(firsts) > 1 else blocks
            typical /= np.einsum("amst->ams", rows)
        rows *= typical[..., None]
        rows += own
        return rows

    def _jumps(self) -> FloatArray:
        """Return, for each misreport rate, the share of true jumps that would account for the other strays."""
        return np.maximum(
            _LEAST_JUMP * min(1.0, self.stray / _PRIOR_STRAY), 1 - (1 - self.stray) / (1 - MISREPORT_RATES) ** 2
        )

    def transitions(self, arms: Arms, rate_odds: FloatArray) -> FloatArray:
        """Return the posterior-mean transitions, given ``misreport_odds`` for these arms' sites."""
        return _with_jumps(self._lawful_rows(arms), rate_odds @ self._jumps())

    def track(self, arms: Arms, summary: Records, rate_odds: FloatArray) -> Tracking:
        """Follow these arms' recent states, which their sightings' ``summary`` holds."""
        from app.bandit.pooling import kernels

        rows, jumps = self._lawful_rows(arms), self._jumps()
        state = summary["recent_state"][arms.sites] - arms.first_state[:, None].astype(np.intp)
        state[state >= arms.size] = -1
        state[:, -1] = np.maximum(0, state[:, -1])  # negative only for a context that was not learned from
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


def _first_shares(moves: MoveTable) -> FloatArray:
    shares = np.ones((3, len(moves.keys)))
    shares[layout.PECULIAR] = 0.0
    return shares


def _fitted_odds(peculiar_by_row: FloatArray, expected_odds: float) -> float:
    expected = _PRIOR_ROWS * expected_odds / (1 + expected_odds)
    share = (float(peculiar_by_row.sum()) + expected) / (len(peculiar_by_row) + _PRIOR_ROWS)
    return share / (1 - share)


def _own_laws(moves: MoveTable, shares: FloatArray) -> MoveTable:
    row, own = moves.keys // moves.states, moves.weights * shares[layout.LAWFUL_IF_PECULIAR]
    row = np.cumsum(np.diff(row, prepend=row[:1]) > 0)
    own *= shares[layout.PECULIAR] / (np.bincount(row, own)[row] + layout.PECULIAR_PRIOR_MOVES)
    return MoveTable(moves.states, moves.keys[own > 0.002], own[own > 0.002])


def _nearby(space: StateSpace) -> FloatArray:
    """Return a distribution over steps that favours short ones, forward ones most, as the moves of a queue are."""
    ahead = np.arange(space.positions)
    weights = np.zeros(space.size)
    weights[: space.positions] = 0.5 ** np.abs(ahead - 1.5) + 0.1 * 0.5 ** (space.positions - ahead)
    return weights / weights.sum()


def _tally(moves: MoveTable) -> FloatArray:
    """Return the whole fleet's moves, shape (2, S, S)."""
    counts = np.bincount(moves.keys % moves.keys_per_site, moves.weights, moves.keys_per_site)
    return counts.astype(float).reshape(2, moves.states, moves.states)


def _by_step(counts: FloatArray, steps: IntArray) -> FloatArray:
    return np.bincount(steps.ravel(), counts.ravel(), len(steps)).astype(float)


def _possible(tally: FloatArray, steps: IntArray, barred_odds: float) -> FloatArray | None:
    """Doubt a move that no site has made, though its step is common and its origin often left.

    Steps wrap around, as a queue's do. An empty backlog does not wrap to a full one, and no blend could learn that.
    """
    if not barred_odds:
        return None
    by_step = np.array([_by_step(counts, steps) for counts in tally])
    expected = tally.sum(axis=2, keepdims=True) * (by_step / (by_step.sum(axis=1, keepdims=True) + 1))[:, steps]
    return np.maximum(
        np.minimum(1.0, tally), (1 + barred_odds) / (1 + barred_odds * np.exp(np.minimum(expected, 10.0)))
    )


def _fleet_prior(tally: FloatArray, steps: IntArray, nearby: FloatArray, strength: FloatArray) -> FloatArray:
    """Return the part of every row's Dirichlet prior that all sites share, shape (2, S, S)."""
    states = len(steps)
    prior = np.empty((2, states, states))
    for action, (counts, weight) in enumerate(zip(tally, strength, strict=True)):
        per_move = 1 / (counts.sum() + 1)
        prior[action] = (
            weight[layout.STEP] * per_move * _by_step(counts, steps)[steps]
            + weight[layout.ORIGIN] * counts / (counts.sum(axis=1, keepdims=True) + 1)
            + weight[layout.DESTINATION] * per_move * counts.sum(axis=0)
            + weight[layout.UNIFORM] / states
            + weight[layout.NEARBY] * nearby[steps]
        )
    return prior
