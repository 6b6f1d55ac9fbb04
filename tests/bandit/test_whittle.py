import json

import numpy as np
import pytest

from app.bandit import inherited_indices, whittle_indices
from simulator.readers.fleets import read_fleets
from tests.support.places import shared
from tests.support.reference import indices_by_bisection, is_indexable_on_a_grid


def random_arms(arms, states, concentration=1.0, seed=0):
    rng = np.random.default_rng(seed)
    return rng.random((arms, states)), *rng.dirichlet(np.full(states, concentration), (2, arms, states))


def test_a_call_that_costs_the_next_round_is_worth_less_than_its_reward():
    # Acting in the fresh state 0 pays 10 and leads to state 1, which pays nothing. Resting leads back to 0.
    # At 0, resting for ever gives λ / (1 − β), and alternating gives (10 + βλ) / (1 − β²). They meet at λ = 10.
    # At 1, acting for ever gives 0, and resting once gives λ + 10β. They meet at λ = −10β.
    index, indexable = whittle_indices([[10, 0]], [[[1, 0], [1, 0]]], [[[0, 1], [0, 1]]], 0.9)

    assert index[0] == pytest.approx([10, -9])
    assert indexable.tolist() == [True]


@pytest.mark.parametrize("states", [1, 2, 3, 8, 13, 20, 21, 24, 35])
def test_indices_agree_with_value_iteration(states):
    reward, passive, active = random_arms(11, states, seed=states)
    index, indexable = whittle_indices(reward, passive, active, 0.8)

    for arm in (0, 7, 10):  # the last is in a block that is only partly filled
        assert indexable[arm]
        assert index[arm] == pytest.approx(indices_by_bisection(reward[arm], passive[arm], active[arm], 0.8), abs=1e-8)


@pytest.mark.parametrize("states", [5, 22])
def test_the_verdict_on_indexability_is_the_subsidy_grids(states):
    reward, passive, active = random_arms(300, states, concentration=0.03)
    index, indexable = whittle_indices(reward, passive, active, 0.95)
    assert np.isfinite(index).all()
    assert np.abs(index).max() <= 1 / (1 - 0.95)

    for verdict in (True, False):
        arms = np.flatnonzero(indexable == verdict)[:4]
        assert len(arms) == 4
        for arm in arms:
            # Points on both sides of each breakpoint let the grid see even a narrow breach.
            grid = np.concatenate([np.linspace(-20, 20, 200), index[arm] - 1e-7, index[arm] + 1e-7])
            assert is_indexable_on_a_grid(reward[arm], passive[arm], active[arm], 0.95, grid) == verdict


@pytest.mark.parametrize("name", ["queue-8", "queue-20", "queue-50", "queue-100", "rebound", "scrambled"])
def test_indices_match_the_reference_fleets(name):
    path = shared(f"fleets/{name}.json")
    for fleet, written in zip(read_fleets(path).fleets, json.loads(path.read_text())["fleets"], strict=True):
        index, indexable = whittle_indices(fleet.saved_kwh, *fleet.transitions, fleet.discount)

        assert indexable.all()
        expected = [[state["whittle_index"] for state in site["states"]] for site in written["sites"]]
        np.testing.assert_allclose(index, expected, atol=1e-6)


@pytest.mark.parametrize("states", [4, 30])
def test_ties_and_zero_rewards_are_indexable(states):
    _, passive, active = random_arms(2, states)
    index, indexable = whittle_indices([np.zeros(states), np.full(states, 3.0)], passive, active, 0.95)

    np.testing.assert_allclose(index, [np.zeros(states), np.full(states, 3.0)], atol=1e-9)
    assert indexable.all()


def test_threads_change_nothing():
    arms = random_arms(30_001, 8)

    for one, two in zip(whittle_indices(*arms, 0.95, threads=1), whittle_indices(*arms, 0.95, threads=2), strict=True):
        np.testing.assert_array_equal(one, two)


@pytest.mark.parametrize("states", [3, 25])
@pytest.mark.parametrize("fault", [np.nan, 2.0, -0.5])
def test_a_row_that_is_no_distribution_is_named(states, fault):
    reward, passive, active = random_arms(10, states)
    active[9, 1] = 0
    active[9, 1, :2] = fault, 1.5

    with pytest.raises(ValueError, match="arm 9 has a transition row"):
        whittle_indices(reward, passive, active, 0.9)


def test_bad_shapes_and_discounts_are_refused():
    reward, passive, active = random_arms(2, 3)
    with pytest.raises(ValueError, match="expected shapes"):
        whittle_indices(reward, passive[:1], active, 0.9)
    with pytest.raises(ValueError, match="discount"):
        whittle_indices(reward, passive, active, 1.0)


class TestInheritance:
    reward, passive, active = random_arms(1, 6, concentration=0.5, seed=3)
    multipliers = np.array([1.0, 0.4])

    def gap(self, type_moves, delay_costs=(0.0, 0.0), base_delay=0.0):
        """Return how far ε·W̄ is from the indices of the full product arm."""
        base, _ = whittle_indices(np.maximum(0, self.reward - base_delay), self.passive, self.active, 0.9)
        reward = np.hstack(
            [np.maximum(0, e * self.reward - d) for e, d in zip(self.multipliers, delay_costs, strict=True)]
        )
        full, _ = whittle_indices(reward, np.kron(type_moves, self.passive), np.kron(type_moves, self.active), 0.9)
        return np.abs(full - inherited_indices(base, self.multipliers)).max()

    def test_it_holds_while_the_type_stays_and_scales_the_whole_reward(self):
        assert self.gap(np.eye(2)) < 1e-12
        assert self.gap(np.eye(2), delay_costs=(0.2, 0.08), base_delay=0.2) < 1e-12

    def test_it_fails_once_types_change(self):
        assert self.gap(np.array([[0.7, 0.3], [0.3, 0.7]])) > 0.01

    def test_it_fails_when_delay_does_not_scale_with_the_saving(self):
        assert self.gap(np.eye(2), delay_costs=(0.2, 0.2), base_delay=0.2) > 0.01
