"""A site in which deferred jobs really run later.

The jobs come round as in the paper, one batch an interval, but none is ever skipped. A call only changes their
order, so energy is conserved, and a cut is paid back when the deferred jobs run. The site reports what the paper's
would: the batch that was next in line less the batch that it ran.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from app.bandit.arrays import BoolArray, FloatArray, IntArray
from app.bandit.moves import MoveTable
from app.bandit.savings import KWH_PER_MWH, reward_dollars
from app.bandit.states import StateSpace
from simulator.sites.base import Leftovers, Outcome
from simulator.sites.cyclic import trace_priors
from simulator.sites.queue import Paths, Queue, SiteDesign


@dataclass(frozen=True)
class BacklogFleet:
    queues: Sequence[Queue]
    design: SiteDesign
    interval_hours: float
    discount: float = 0.95
    interactive_deadline_hours: float = 1.0
    """How long after its own interval an interactive job may start."""
    batch_deadline_hours: float = 4.0
    misreport_rate: float = 0.0

    @property
    def space(self) -> StateSpace:
        return StateSpace(self.queues[0].positions)

    @property
    def capacity_kw(self) -> FloatArray:
        return np.array([1.1 * queue.batch * queue.jobs.power_kw.max() for queue in self.queues])

    @property
    def priors(self) -> MoveTable:
        return trace_priors(self.queues)

    def start(self, seed: int) -> "BacklogRun":
        return BacklogRun(self, seed)


class BacklogRun:
    def __init__(self, fleet: BacklogFleet, seed: int) -> None:
        self._fleet, self._round, self._missed = fleet, 0, 0
        self._rng = np.random.default_rng([seed, 0xBAC])
        # Jobs are numbered in order of arrival, so job k is due in round k // batch.
        self._waiting = [np.arange(queue.window) for queue in fleet.queues]
        self._owed_kwh = np.zeros(len(fleet.queues))
        self._known_paths: dict[tuple[int, bytes], Paths] = {}
        self._draw()

    def _draw(self) -> None:
        self._lie, self._wrong = self._rng.random((2, len(self._waiting)))

    def _window(self, site: int) -> IntArray:
        return self._waiting[site] % len(self._fleet.queues[site].jobs)

    def _cut(self, site: int) -> tuple[IntArray, float, float]:
        """Return the jobs that a call would run, the energy it would save and its cost in delay."""
        fleet, queue, window = self._fleet, self._fleet.queues[site], self._window(site)
        if (paths := self._known_paths.get((site, window.tobytes()))) is None:
            paths = self._known_paths[site, window.tobytes()] = queue.paths(window)
        delayed_mwh = queue.interactive_kw(window[paths.deferred]) * fleet.interval_hours / KWH_PER_MWH
        saved_kwh = paths.saving_kw[paths.least_power] * fleet.interval_hours
        return paths.run_now[paths.least_power], saved_kwh, delayed_mwh * fleet.design.delay_cost_per_mwh

    def _late(self, site: int, jobs: IntArray) -> int:
        fleet, queue = self._fleet, self._fleet.queues[site]
        interactive = queue.jobs.interactive[jobs % len(queue.jobs)] >= 0.5
        allowed_hours = np.where(interactive, fleet.interactive_deadline_hours, fleet.batch_deadline_hours)
        return int(((self._round - jobs // queue.batch) * fleet.interval_hours > allowed_hours).sum())

    def look(self) -> tuple[IntArray, FloatArray]:
        queues, positions = self._fleet.queues, self._fleet.space.size
        lying = self._lie < self._fleet.misreport_rate
        state = np.where(lying, (self._wrong * positions).astype(int), self._round % positions)
        windows = [q.window_at(state[site]) if lying[site] else self._window(site) for site, q in enumerate(queues)]
        return state, np.array([queue.features(window) for queue, window in zip(queues, windows, strict=True)])

    def oracle_scores(self, price_per_mwh: FloatArray) -> FloatArray:
        """Return what each site would report now. This model has no table of states, and so no index."""
        saved_kwh, delay_cost = np.array([self._cut(site)[1:] for site in range(len(self._waiting))]).T
        return reward_dollars(price_per_mwh, saved_kwh, delay_cost)

    def step(self, called: BoolArray) -> Outcome:
        saved_kwh, delay_cost, net_kwh = np.zeros((3, len(called)))
        for site, queue in enumerate(self._fleet.queues):
            run_now: IntArray = np.arange(queue.batch)
            if called[site]:
                run_now, saved_kwh[site], delay_cost[site] = self._cut(site)
            power_kw, waiting = queue.jobs.power_kw, self._waiting[site]
            due = queue.window_at(self._round)[: queue.batch]
            net_kwh[site] = (
                power_kw[due].sum() - power_kw[self._window(site)[run_now]].sum()
            ) * self._fleet.interval_hours
            self._missed += self._late(site, waiting[run_now])
            arrivals = queue.window + self._round * queue.batch + np.arange(queue.batch)
            self._waiting[site] = np.concatenate([np.delete(waiting, run_now), arrivals])
        self._owed_kwh += net_kwh
        self._round += 1
        self._draw()
        return Outcome(saved_kwh, saved_kwh, delay_cost, net_kwh)

    def finish(self) -> Leftovers:
        still_late = sum(self._late(site, waiting) for site, waiting in enumerate(self._waiting))
        return Leftovers(self._owed_kwh.copy(), self._missed + still_late)
