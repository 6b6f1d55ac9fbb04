"""Whittle indices straight from their definition, slowly, sharing nothing with the kernels."""

import numpy as np


def advantage(reward, passive, active, discount, subsidies):
    """Return how much better acting is than resting, by subsidy and state, from plain value iteration."""
    subsidies = np.asarray(subsidies, float)[:, None]
    value = np.zeros((len(subsidies), len(reward)))
    for _ in range(int(np.log(1e-12) / np.log(discount))):
        acting, resting = reward + discount * value @ active.T, subsidies + discount * value @ passive.T
        value = np.maximum(acting, resting)
    return acting - resting


def indices_by_bisection(reward, passive, active, discount):
    high = np.full(len(reward), (np.abs(reward).max() + 1) / (1 - discount))
    low = -high
    for _ in range(40):
        middle = (low + high) / 2
        acts = np.diag(advantage(reward, passive, active, discount, middle)) > 0
        low, high = np.where(acts, middle, low), np.where(acts, high, middle)
    return middle


def is_indexable_on_a_grid(reward, passive, active, discount, subsidies):
    """The paper's check: the set of states in which resting is optimal only grows with the subsidy."""
    rests = advantage(reward, passive, active, discount, np.sort(subsidies)) <= 0
    return bool((rests[1:] >= rests[:-1]).all())
