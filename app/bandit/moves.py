"""Sparse weights on a fleet's moves between states."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Self

import numpy as np

from app.bandit.arrays import BoolArray, FloatArray, IntArray, runs

PASSIVE, ACTIVE = 0, 1
_FORGOTTEN = 1e-9


@dataclass(frozen=True)
class MoveTable:
    """A sparse array of shape (sites, 2, S, S), indexed by site, action, origin and destination.

    It holds observed counts, or the rows of priors. ``keys`` are flat indices, sorted and unique.
    """

    states: int
    keys: IntArray = field(default_factory=lambda: np.empty(0, np.int64))
    weights: FloatArray = field(default_factory=lambda: np.empty(0))

    @classmethod
    def from_dense(cls, dense: FloatArray) -> Self:
        keys = np.flatnonzero(dense)
        return cls(dense.shape[-1], keys, dense.ravel()[keys])

    @property
    def keys_per_site(self) -> int:
        return 2 * self.states**2

    @cached_property
    def coordinates(self) -> tuple[IntArray, IntArray, IntArray, IntArray]:
        """Each entry's site, action, origin and destination."""
        row = self.keys // self.states
        arm = row // self.states
        return arm >> 1, arm & 1, row - arm * self.states, self.keys - row * self.states

    def plus(
        self, sites: IntArray, active: BoolArray, origins: IntArray, destinations: IntArray, weight: float = 1.0
    ) -> Self:
        """Return the table with one more move for each of ``sites``, which are ascending and distinct."""
        new = ((sites.astype(np.int64) * 2 + active) * self.states + origins) * self.states + destinations
        at = np.searchsorted(self.keys, new)
        known = np.append(self.keys, -1)[at] == new
        weights = self.weights.copy()
        weights[at[known]] += weight
        keys, weights = np.insert(self.keys, at[~known], new[~known]), np.insert(weights, at[~known], weight)
        kept = weights > _FORGOTTEN
        return type(self)(self.states, keys[kept], weights[kept])

    def scaled(self, factor_by_site: FloatArray) -> Self:
        return type(self)(self.states, self.keys, self.weights * factor_by_site[self.keys // self.keys_per_site])

    def bounds(self, sites: IntArray) -> tuple[IntArray, IntArray]:
        """Return where each site's entries start and stop."""
        first = sites.astype(np.int64) * self.keys_per_site
        return np.searchsorted(self.keys, first), np.searchsorted(self.keys, first + self.keys_per_site)

    def take(self, sites: IntArray) -> Self:
        """Return the table of these sites alone, numbered from 0 in the order given."""
        start, stop = self.bounds(sites)
        row, entries = runs(start, stop - start)
        shift = (row - sites[row]) * self.keys_per_site
        return type(self)(self.states, self.keys[entries] + shift, self.weights[entries])

    def dense(self, sites: IntArray, first_state: IntArray, size: int, absent: float = 0.0) -> FloatArray:
        """Return each site's moves among ``size`` states from its ``first_state``, shape (2, sites, size, size)."""
        part = self.take(sites)
        site, action, origin, destination = part.coordinates
        origin, destination = origin - first_state[site], destination - first_state[site]
        inside = (np.minimum(origin, destination) >= 0) & (np.maximum(origin, destination) < size)
        dense = np.full((2, len(sites), size, size), absent)
        dense[action[inside], site[inside], origin[inside], destination[inside]] = part.weights[inside]
        return dense

    def leaving(self, sites: IntArray, states: IntArray, actions: tuple[int, ...] = (PASSIVE, ACTIVE)) -> FloatArray:
        """Return the weight of all moves out of one state of each site."""
        running = np.concatenate(([0.0], np.cumsum(self.weights)))
        first = ((sites.astype(np.int64)[:, None] * 2 + actions) * self.states + states[:, None]) * self.states
        start, stop = np.searchsorted(self.keys, (first, first + self.states))
        return (running[stop] - running[start]).sum(axis=1)
