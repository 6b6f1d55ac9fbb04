"""Choosing just enough sites to reach a number of kilowatts with a stated confidence."""

from bisect import bisect_left
from dataclasses import dataclass, replace
from statistics import NormalDist

import numpy as np

from app.bandit.arrays import FloatArray, IntArray

_SIMULATED_SITES = 48  # with few sites one decline matters, and their sum is far from Gaussian
_DRAWS = 4096


@dataclass(frozen=True)
class Deliveries:
    """By site: it accepts with probability ``acceptance``, and then delivers a Gaussian amount."""

    expected_kw: FloatArray
    sd_kw: FloatArray
    shared_sd_kw: FloatArray
    """A further error, with the same sign at every site."""
    acceptance: FloatArray
    capacity_kw: FloatArray | None = None


@dataclass(frozen=True)
class Promise:
    probability: float
    shortfall_kw: float
    """The target less what can be counted on with the stated confidence."""


class Target:
    def __init__(self, target_kw: float, confidence: float, deliveries: Deliveries, rng: np.random.Generator) -> None:
        # A Gaussian that is wider than its mean would have one erratic site cancel out what all the others deliver.
        self._is_erratic = deliveries.sd_kw > deliveries.expected_kw
        deliveries = replace(deliveries, sd_kw=np.minimum(deliveries.sd_kw, deliveries.expected_kw))
        self._target_kw, self._confidence, self._deliveries = target_kw, confidence, deliveries
        # Every list of sites meets the same draws, so that two lists can be compared.
        self._luck, self._mood = (
            rng.standard_normal((_SIMULATED_SITES + 1, _DRAWS)),
            rng.random((_SIMULATED_SITES, _DRAWS)),
        )

    def choose(self, ranked: IntArray, committed: int, budget: int) -> IntArray:
        """Return the shortest head of ``ranked`` that keeps the promise, and never less than its first ``committed``.

        If the budget's worth of the best-scored sites cannot, as few of them as need be give way to larger sites.
        If nothing can, the largest are the best effort.
        """
        head = ranked[:budget]
        enough = self._first_enough(head)
        if enough is not None or len(ranked) <= budget:
            return head[: None if enough is None else max(enough, committed)]
        by_size = np.argsort(-(self._deliveries.acceptance * self._deliveries.expected_kw)[ranked], kind="stable")

        def keeping(best: int) -> IntArray:
            return ranked[np.sort(np.concatenate([np.arange(best), by_size[by_size >= best][: budget - best]]))]

        committed = min(committed, budget)
        too_many = bisect_left(range(budget), True, committed, key=lambda best: not self.is_met(keeping(best)))
        sites = keeping(max(committed, too_many - 1))
        enough = self._first_enough(sites)
        return sites[: None if enough is None else max(enough, committed)]

    def is_met(self, sites: IntArray) -> bool:
        return self.promise(sites).probability >= self._confidence

    def promise(self, sites: IntArray) -> Promise:
        if not len(sites):
            return Promise(float(self._target_kw <= 0), self._target_kw)
        probability = float(self._chances(sites)[-1])
        if probability >= self._confidence:
            return Promise(probability, 0.0)
        return Promise(probability, float(np.clip(self._target_kw - self.firm_kw(sites), 0.0, self._target_kw)))

    def firm_kw(self, sites: IntArray) -> float:
        """Return what these sites deliver with the stated confidence."""
        if not len(sites):
            return 0.0
        if len(sites) <= _SIMULATED_SITES:
            return float(np.quantile(self._simulated_kw(sites)[-1], 1 - self._confidence))
        mean, sd = self._gaussian_kw(sites)
        return float(mean[-1] - NormalDist().inv_cdf(self._confidence) * sd[-1])

    def _first_enough(self, sites: IntArray) -> int | None:
        if self._target_kw <= 0:
            return 0
        enough = np.flatnonzero(self._chances(sites) >= self._confidence)
        return int(enough[0]) + 1 if len(enough) else None

    def _chances(self, sites: IntArray) -> FloatArray:
        """Return the chance that the first 1, 2, … of these sites reach the target."""
        from scipy.special import ndtr

        mean, sd = self._gaussian_kw(sites)
        chances = ndtr((mean - self._target_kw) / np.maximum(sd, 1e-100))
        chances[:_SIMULATED_SITES] = (self._simulated_kw(sites[:_SIMULATED_SITES]) >= self._target_kw).mean(axis=1)
        return chances

    def _simulated_kw(self, sites: IntArray) -> FloatArray:
        """Return draws of the running total, shape (sites, draws)."""
        each, count = self._deliveries, len(sites)
        kw = each.expected_kw[sites, None] + each.sd_kw[sites, None] * self._luck[:count]
        kw += each.shared_sd_kw[sites, None] * self._luck[-1]
        most_kw = None if each.capacity_kw is None else each.capacity_kw[sites, None]
        kw = np.clip(kw, np.where(self._is_erratic[sites, None], 0.0, -np.inf), most_kw)
        return np.cumsum(kw * (self._mood[:count] < each.acceptance[sites, None]), axis=0)

    def _gaussian_kw(self, sites: IntArray) -> tuple[FloatArray, FloatArray]:
        """Return the mean and the standard deviation of the running total."""
        each = self._deliveries
        accepts, kw = each.acceptance[sites], each.expected_kw[sites]
        own_var = np.cumsum(accepts * (each.sd_kw[sites] ** 2 + (1 - accepts) * kw**2))
        return np.cumsum(accepts * kw), np.sqrt(own_var + np.cumsum(accepts * each.shared_sd_kw[sites]) ** 2)
