"""Plays a policy against a fleet in memory, deciding through the same code as the service."""

from collections.abc import Collection
from dataclasses import dataclass, field
from enum import StrEnum

import numpy as np

from app.bandit.arrays import BoolArray, FloatArray
from app.bandit.change.watching import reports_of
from app.bandit.policies import DEFAULT_POLICY, Policy
from app.bandit.posterior import Arms, Posterior
from app.bandit.rounds import ScoredRound
from app.bandit.savings import KWH_PER_MWH, reward_dollars
from app.bandit.sightings import Observation
from simulator.learning import Learner
from simulator.sites.base import Fleet, Leftovers, Outcome
from simulator.sites.tabular import TabularFleet


class Yardstick(StrEnum):
    """Ways of choosing that are not policies."""

    ORACLE = "oracle"
    NEVER = "never"


@dataclass(frozen=True)
class Game:
    fleet: Fleet
    prices_per_mwh: FloatArray
    """By round and site."""
    budget: int
    seed: int
    """Of the fleet's draws and of the policy's."""
    call_above_per_mwh: float = -np.inf
    """Rounds in which no site's price is higher only observe."""

    def budget_in(self, round_index: int) -> int:
        return self.budget if self.prices_per_mwh[round_index].max() > self.call_above_per_mwh else 0


def flat_prices(rounds: int, sites: int, price_per_mwh: float = 30.0) -> FloatArray:
    return np.full((rounds, sites), price_per_mwh)


@dataclass
class Record:
    """What happened in a game, by round and site."""

    prices_per_mwh: FloatArray
    called: BoolArray = field(init=False)
    saved_kwh: FloatArray = field(init=False)
    reported_kwh: FloatArray = field(init=False)
    delay_cost: FloatArray = field(init=False)
    net_kwh: FloatArray = field(init=False)
    oracle_rank: FloatArray = field(init=False)
    """By round: where the oracle, in the same true states, ranked the first site chosen, from 0."""
    model_errors: dict[int, tuple[float, float]] = field(default_factory=dict)
    """By checkpoint: the L1 error over feasible moves, and the leakage to infeasible ones."""
    leftovers: Leftovers | None = None

    def __post_init__(self) -> None:
        self.called = np.zeros(self.prices_per_mwh.shape, bool)
        self.saved_kwh, self.reported_kwh, self.delay_cost, self.net_kwh = np.zeros((4, *self.prices_per_mwh.shape))
        self.oracle_rank = np.full(len(self.prices_per_mwh), np.nan)

    def note(self, round_index: int, called: BoolArray, outcome: Outcome) -> None:
        self.called[round_index], self.saved_kwh[round_index] = called, outcome.saved_kwh
        self.delay_cost[round_index], self.net_kwh[round_index] = outcome.delay_cost, outcome.net_kwh
        self.reported_kwh[round_index] = outcome.reported_kwh

    @property
    def reward(self) -> FloatArray:
        """The paper's reward, by round."""
        return reward_dollars(self.prices_per_mwh, self.saved_kwh, self.delay_cost).sum(axis=1)

    @property
    def missed_deadlines(self) -> int:
        return self.leftovers.missed_deadlines if self.leftovers else 0

    @property
    def net_dollars(self) -> float:
        """What the fleet's bill fell by, less the cost of delay. Work still owed at the end runs at the last price."""
        owed = self.leftovers.owed_kwh @ self.prices_per_mwh[-1] if self.leftovers else 0.0
        return float(((self.prices_per_mwh * self.net_kwh).sum() - owed) / KWH_PER_MWH - self.delay_cost.sum())


def play(game: Game, player: Policy | Yardstick, checkpoints: Collection[int] = ()) -> Record:
    fleet, run, record = game.fleet, game.fleet.start(game.seed), Record(game.prices_per_mwh)
    sites = game.prices_per_mwh.shape[1]
    learner, clock = Learner(fleet, sites, player if isinstance(player, Policy) else DEFAULT_POLICY), 0.0
    for t, price in enumerate(game.prices_per_mwh):
        eligible, budget = price > 0, game.budget_in(t)
        if isinstance(player, Policy):
            clock += player.half_lives_per_round
            seen = Observation(t + 1, t, t + 1, clock, *run.look(), price)
            scored = ScoredRound(learner.posterior(clock), player, seen, game.seed)
            chosen = scored.ranked(eligible)[:budget]
            tickets = scored.call(chosen, eligible)
        else:
            order = np.argsort(-run.oracle_scores(price), kind="stable")
            chosen = order[eligible[order]][: budget if player is Yardstick.ORACLE else 0]
        if checkpoints and len(chosen):
            truth = run.oracle_scores(price)
            record.oracle_rank[t] = (truth > truth[chosen[0]]).sum()

        called = np.zeros(sites, bool)
        called[chosen] = True
        outcome = run.step(called)
        record.note(t, called, outcome)
        if isinstance(player, Policy):
            learner.learn(reports_of(chosen, t + 1, tickets, outcome.reported_kwh[chosen], outcome.delay_cost[chosen]))
            if t + 1 in checkpoints and isinstance(fleet, TabularFleet):
                record.model_errors[t + 1] = _model_errors(scored.posterior, player, fleet)
    record.leftovers = run.finish()
    return record


def _model_errors(posterior: Posterior, policy: Policy, fleet: TabularFleet) -> tuple[float, float]:
    everyone = np.arange(len(posterior))
    learned = policy.mean_transitions(posterior, Arms(everyone, everyone, 0 * everyone, fleet.space.size))
    feasible = fleet.transitions > 0
    leakage = learned[~feasible].mean() if not feasible.all() else 0.0
    return float(np.abs(learned - fleet.transitions)[feasible].mean()), float(leakage)
