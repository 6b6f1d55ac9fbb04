"""Synthetic fleets of several shapes, on which policies are developed and tested."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from app.bandit.arrays import FloatArray
from app.bandit.states import POWER, StateSpace
from simulator.sites.tabular import TabularFleet


def _fleet(
    rng: np.random.Generator, saved_kwh: FloatArray, power_kw: FloatArray, transitions: FloatArray, noise: float
) -> TabularFleet:
    sites, states = saved_kwh.shape
    core_hours = power_kw * rng.uniform(0.1, 4.0) * rng.lognormal(0.0, 0.15, (sites, states))
    features = np.stack(
        [power_kw, np.full_like(power_kw, np.nan), core_hours, rng.beta(2, 6, (sites, states))], axis=-1
    )
    transitions = transitions / transitions.sum(axis=-1, keepdims=True)
    first = rng.integers(states, size=(sites,))
    return TabularFleet(StateSpace(states), saved_kwh, 0 * saved_kwh, features, transitions, first, reward_noise=noise)


def _stepping(rng: np.random.Generator, sites: int, states: int) -> FloatArray:
    """Return moves of a few positions forward, much alike at all sites, with the odd jump of a site's own."""
    transitions = np.zeros((2, sites, states, states))
    origin = np.arange(states)
    for action, longest in enumerate(rng.integers(2, 5, size=2)):
        shares = rng.dirichlet(np.full(longest, 3.0))
        for step, share in enumerate(shares, start=1):
            transitions[action][:, origin, (origin + step) % states] += share * rng.uniform(0.8, 1.2, (sites, states))
    for site in range(sites):
        transitions[rng.integers(2), site, rng.integers(states), rng.integers(states)] += 4.0
    return transitions


def stepping(rng: np.random.Generator, sites: int, states: int) -> TabularFleet:
    """Queues that move forward, where the load above some base can be cut."""
    scale_kw = 10 ** rng.uniform(1, 4)
    power = rng.lognormal(0.0, 0.15, (sites, 1)) * rng.lognormal(0.0, rng.uniform(0.2, 0.4), (sites, states))
    saved = np.maximum(0.0, power - rng.uniform(0.2, 0.6) + rng.normal(0, rng.uniform(0.1, 0.25), power.shape))
    saved_kwh = scale_kw * rng.uniform(0.1, 0.7) * saved
    return _fleet(rng, saved_kwh, scale_kw * power, _stepping(rng, sites, states), rng.choice([0.0, 0.1]))


def rebound(rng: np.random.Generator, sites: int, states: int) -> TabularFleet:
    """The state is a backlog that a call fills and rest drains. A full one raises the load and leaves little to cut."""
    backlog = np.arange(states) / (states - 1)
    size_kw = 10 ** rng.uniform(2, 4) * rng.lognormal(0.0, 0.6, (sites, 1))
    left = 0.1 + 0.9 * (1 - backlog) ** rng.uniform(1.0, 3.0, (sites, 1))
    transitions = np.zeros((2, sites, states, states))
    origin, fill = np.arange(states), round(states * rng.uniform(0.4, 0.8))
    for site, drain in enumerate(rng.dirichlet([8, 8, 10], sites)):
        for step, share in enumerate(drain):
            np.add.at(transitions[0, site], (origin, np.maximum(0, origin - step)), share)
        for step in (fill, fill + 1):
            np.add.at(transitions[1, site], (origin, np.minimum(states - 1, origin + step)), 0.5)
    saved_kwh = size_kw * rng.uniform(0.08, 0.35, (sites, 1)) * left
    return _fleet(rng, saved_kwh, size_kw * (1 + rng.uniform(0.1, 0.4) * backlog), transitions, 0.2)


def scrambled(rng: np.random.Generator, sites: int, states: int) -> TabularFleet:
    """States in no order, moves of each site's own, and a context that says nothing of the saving."""
    scale_kw = 10 ** rng.uniform(1, 4)
    power_kw = scale_kw * rng.lognormal(0.0, 0.4, (sites, states))
    saved_kwh = scale_kw * 0.2 * rng.lognormal(0.0, 0.2, (sites, 1)) * rng.gamma(2.0, 0.5, (sites, states))
    weights = rng.gamma(1.0, size=(2, sites, states, states))
    reachable = rng.random((rng.integers(1, 3), sites, states, states)).argsort(axis=-1) < 3
    return _fleet(rng, saved_kwh, power_kw, weights * reachable, 0.2)


def uneven(rng: np.random.Generator, sites: int, states: int) -> TabularFleet:
    """Stepping queues at sites that differ a hundredfold in size, and tenfold in the share that they can cut."""
    fleet = stepping(rng, sites, states)
    size, flexibility = rng.permutation(np.geomspace(0.1, 10, sites)), 10 ** rng.uniform(-1, 0, sites)
    features = fleet.features * np.stack([size, size**0, size, size**0], axis=-1)[:, None, :]
    return replace(fleet, saved_kwh=fleet.saved_kwh * (size * flexibility)[:, None], features=features)


def memoryless(rng: np.random.Generator, sites: int, states: int) -> TabularFleet:
    """Every state is as likely as any other next, which looks like misreporting and is not."""
    return replace(stepping(rng, sites, states), transitions=np.full((2, sites, states, states), 1 / states))


def proportional(rng: np.random.Generator, sites: int, states: int) -> TabularFleet:
    """The saving is exactly a fifth of the load and calls change nothing, so `largest-load` is the oracle."""
    fleet = stepping(rng, sites, states)
    return replace(fleet, saved_kwh=0.2 * fleet.features[:, :, POWER], transitions=fleet.transitions[[0, 0]])


def quirky(rng: np.random.Generator, sites: int, states: int) -> TabularFleet:
    """Backlogs, in which a quarter of the rows always lead to some state of the site's own."""
    fleet = rebound(rng, sites, states)
    jumps = np.eye(states)[rng.integers(states, size=(2, sites, states))]
    return replace(fleet, transitions=np.where(rng.random((2, sites, states, 1)) < 0.25, jumps, fleet.transitions))


def drained(rng: np.random.Generator, sites: int, states: int) -> TabularFleet:
    """Backlogs, in which the two largest sites are five times the rest and start with nothing left to cut."""
    fleet = rebound(rng, sites, states)
    is_large = fleet.features[:, 0, POWER].argsort().argsort() >= sites - 2
    size = np.where(is_large, 5.0, 1.0)
    features = fleet.features * np.stack([size, size**0, size, size**0], axis=-1)[:, None, :]
    first_state = np.where(is_large, states - 1, fleet.first_state)
    return replace(fleet, saved_kwh=fleet.saved_kwh * size[:, None], features=features, first_state=first_state)


def changing(rng: np.random.Generator, sites: int, states: int, after_rounds: int = 300) -> TabularFleet:
    """Stepping queues, in which the flexible half of the sites and the stiff half trade places part-way."""
    fleet = stepping(rng, sites, states)
    flexible = (rng.permutation(sites) < sites // 2)[:, None]
    later = replace(fleet, saved_kwh=fleet.saved_kwh * np.where(flexible, 0.3, 1.0))
    return replace(fleet, saved_kwh=fleet.saved_kwh * np.where(flexible, 1.0, 0.3), becomes=(after_rounds, later))


def fading(rng: np.random.Generator, sites: int, states: int, after_rounds: int = 300) -> TabularFleet:
    """The best third of the sites lose four fifths of their savings."""
    fleet = stepping(rng, sites, states)
    is_best = fleet.saved_kwh.mean(axis=1).argsort().argsort() >= sites - max(1, sites // 3)
    later = replace(fleet, saved_kwh=fleet.saved_kwh * np.where(is_best, 0.2, 1.0)[:, None])
    return replace(fleet, becomes=(after_rounds, later))


def drifting(rng: np.random.Generator, sites: int, states: int, after_rounds: int = 300) -> TabularFleet:
    """As ``changing``, but by a little each round, for as long again."""
    fleet = changing(rng, sites, states, after_rounds)
    assert fleet.becomes
    later = last = fleet.becomes[1]
    for step in range(after_rounds - 1, 0, -1):
        saved_kwh = fleet.saved_kwh + (last.saved_kwh - fleet.saved_kwh) * step / after_rounds
        later = replace(fleet, saved_kwh=saved_kwh, becomes=(after_rounds + step, later))
    return replace(fleet, becomes=(after_rounds, later))


def upheaval(rng: np.random.Generator, sites: int, states: int, after_rounds: int = 300) -> TabularFleet:
    """Every site at once gets another share to cut, and other states in which to cut it."""
    fleet = stepping(rng, sites, states)
    before, after = (
        fleet.saved_kwh * rng.lognormal(-0.5, 0.5, (sites, 1)).clip(max=1.0) * rng.uniform(0.5, 1.0, (sites, states))
        for _ in range(2)
    )
    return replace(fleet, saved_kwh=before, becomes=(after_rounds, replace(fleet, saved_kwh=after)))


def awakening(rng: np.random.Generator, sites: int, states: int, after_rounds: int = 300) -> TabularFleet:
    """One site that gave next to nothing becomes the best, and no other site's reports show that."""
    fleet, is_first = stepping(rng, sites, states), (np.arange(sites) == 0)[:, None]
    later = replace(fleet, saved_kwh=fleet.saved_kwh * np.where(is_first, 1.0, 0.4))
    return replace(fleet, saved_kwh=fleet.saved_kwh * np.where(is_first, 0.1, 0.4), becomes=(after_rounds, later))


Family = Callable[[np.random.Generator, int, int], TabularFleet]
