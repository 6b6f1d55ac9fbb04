"""Sites whose dynamics are tables: the reference fleets, the generated families and the paper's cyclic queue."""

from dataclasses import dataclass

import numpy as np

from app.bandit import whittle_indices
from app.bandit.arrays import BoolArray, FloatArray, IntArray
from app.bandit.moves import MoveTable
from app.bandit.savings import reward_dollars
from app.bandit.states import POWER, StateSpace
from simulator.sites.base import Leftovers, Outcome


@dataclass(frozen=True)
class TabularFleet:
    space: StateSpace
    saved_kwh: FloatArray
    """By site and state, as are ``delay_cost`` and ``features``."""
    delay_cost: FloatArray
    features: FloatArray
    transitions: FloatArray
    """By action, site, origin and destination."""
    first_state: IntArray
    interval_hours: float = 1.0
    discount: float = 0.95
    reward_noise: float = 0.0
    """The standard deviation of a report, as a share of the saving."""
    misreport_rate: float = 0.0
    trace_priors: MoveTable | None = None
    becomes: "tuple[int, TabularFleet] | None" = None
    """After so many rounds, the sites behave as that other fleet's do."""

    @property
    def capacity_kw(self) -> FloatArray:
        most_saved_kw = self.saved_kwh / self.interval_hours * (1 + 6 * self.reward_noise)
        return 1.1 * np.maximum(self.features[:, :, POWER], most_saved_kw).max(axis=1)

    @property
    def priors(self) -> MoveTable:
        """The priors built from job traces. Without jobs they are uniform over the feasible moves."""
        if self.trace_priors is not None:
            return self.trace_priors
        feasible = self.transitions.transpose(1, 0, 2, 3) > 0
        return MoveTable.from_dense(feasible / feasible.sum(axis=-1, keepdims=True))

    def start(self, seed: int) -> "TabularRun":
        return TabularRun(self, seed)

    def moves_of(self, seed: int, rounds: int) -> IntArray:
        """Return where that run's draws would take each site, by round, action, site and state."""
        run = self.start(seed)
        return np.array([run.all_moves() for _ in range(rounds)])


class TabularRun:
    def __init__(self, fleet: TabularFleet, seed: int) -> None:
        self._rng, self._rounds = np.random.default_rng([seed, 0x517E]), 0
        self._sites, self._state = np.arange(len(fleet.first_state)), fleet.first_state
        self._adopt(fleet)
        self._draw()

    def _adopt(self, fleet: TabularFleet) -> None:
        self._fleet, self._cumulative = fleet, np.cumsum(fleet.transitions, axis=-1)
        self._indexed_at: FloatArray | None = None

    def _draw(self) -> None:
        self._lie, self._wrong, self._move = self._rng.random((3, len(self._sites)))
        self._noise = self._rng.standard_normal(len(self._sites))

    def look(self) -> tuple[IntArray, FloatArray]:
        wrong = (self._wrong * self._fleet.space.size).astype(int)
        state = np.where(self._lie < self._fleet.misreport_rate, wrong, self._state)
        return state, self._fleet.features[self._sites, state]

    def oracle_scores(self, price_per_mwh: FloatArray) -> FloatArray:
        """Return the exact indices of the true states, at these prices."""
        fleet = self._fleet
        if self._indexed_at is None or (price_per_mwh != self._indexed_at).any():
            reward = reward_dollars(price_per_mwh[:, None], fleet.saved_kwh, fleet.delay_cost)
            self._index, _ = whittle_indices(reward, fleet.transitions[0], fleet.transitions[1], fleet.discount)
            self._indexed_at = price_per_mwh
        return self._index[self._sites, self._state]

    def step(self, called: BoolArray) -> Outcome:
        fleet, here = self._fleet, (self._sites, self._state)
        saved_kwh = fleet.saved_kwh[here] * called
        reported_kwh = saved_kwh * np.maximum(0.0, 1 + fleet.reward_noise * self._noise)
        outcome = Outcome(saved_kwh, reported_kwh, fleet.delay_cost[here] * called, saved_kwh)
        rows = self._cumulative[called.astype(int), self._sites, self._state]
        self._state = (rows <= self._move[:, None] * rows[:, -1:]).sum(axis=1)
        self._rounds += 1
        if fleet.becomes and self._rounds == fleet.becomes[0]:
            self._adopt(fleet.becomes[1])
        self._draw()
        return outcome

    def all_moves(self) -> IntArray:
        """Return this round's move from every state under both actions, and draw the next round."""
        moves = (self._cumulative <= self._move[:, None, None] * self._cumulative[..., -1:]).sum(axis=-1)
        self._draw()
        return moves.astype(np.int16)

    def finish(self) -> Leftovers:
        return Leftovers(np.zeros(len(self._sites)), 0)
