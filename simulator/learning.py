"""What the service would have learned, kept in memory."""

from collections import defaultdict
from dataclasses import replace

import numpy as np

from app.bandit.arrays import IntArray, Records
from app.bandit.change.watching import REPORT, Changes
from app.bandit.policies import Policy
from app.bandit.posterior import Posterior
from app.bandit.savings import Savings
from simulator.sites.base import Fleet


class Learner:
    def __init__(self, fleet: Fleet, sites: int, policy: Policy) -> None:
        self._all = Posterior.blank(sites, fleet.space, fleet.interval_hours, fleet.discount)
        self._changes = Changes.blank(sites, fleet.space.size) if policy.notices_changes else None
        self._heard = defaultdict[int, list[bytes]](list)
        if policy.uses_priors:
            self._all.priors = fleet.priors

    def posterior(self, clock: float) -> Posterior:
        """Return what the policy goes by. Its sightings are the learner's own, for a round to add to."""
        self._all.age(clock)
        if not self._changes:
            return self._all
        self._changes.since.age(clock)
        if not len(sites := np.flatnonzero(changed_in := self._changes.watch["changed_in"])):
            return self._all
        savings, since = Savings(self._all.savings.summary.copy(), self._all.savings.cells.copy()), self._changes.since
        savings.restart(sites, Savings(since.summary[sites], since.cells[sites]))
        return replace(self._all, savings=savings, changed_in=changed_in)

    def learn(self, reports: Records) -> None:
        self._all.savings.learn(reports["site"], reports["ticket"], reports["saved_kwh"], reports["delay_cost"])
        if self._changes and len(reports):
            for report in reports:
                self._heard[int(report["site"])].append(report.tobytes())
            self._changes.learn(reports, self._all.interval_hours, self._history)

    def _history(self, sites: IntArray) -> Records:
        return np.frombuffer(b"".join(each for site in sites.tolist() for each in self._heard[site]), REPORT)
