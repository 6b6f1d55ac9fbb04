import numpy as np
import pytest
from scipy.stats import norm

from app.bandit.policies import make_policy
from app.bandit.target import Deliveries, Target
from simulator.experiments.targets import play_for_target
from simulator.jobs import synthetic_jobs
from simulator.play import Game, flat_prices
from simulator.sites.building import build_fleet
from simulator.sites.queue import SiteDesign


def target(target_kw, expected_kw, sd_kw=0.0, acceptance=1.0, confidence=0.9, shared_sd_kw=0.0):
    each = np.broadcast_arrays(np.array(expected_kw, float), sd_kw, shared_sd_kw, acceptance)
    return Target(target_kw, confidence, Deliveries(*each), np.random.default_rng(0))


def test_the_shortest_head_of_the_ranking_is_called():
    assert target(250, [100] * 6).choose(np.array([5, 4, 3, 2, 1, 0]), 0, 6).tolist() == [5, 4, 3]


def test_spread_takes_more_sites_and_the_probability_is_the_gaussians():
    wanted = target(290, [100] * 6, sd_kw=40.0)
    chosen = wanted.choose(np.arange(6), 0, 6)

    assert len(chosen) == 4
    assert wanted.promise(chosen).probability == pytest.approx(norm.cdf(110 / 80), abs=0.015)


def test_declines_are_counted_as_all_or_nothing():
    wanted = target(90, [100] * 4, acceptance=0.75)
    chosen = wanted.choose(np.arange(4), 0, 4)

    assert len(chosen) == 2
    assert wanted.promise(chosen).probability == pytest.approx(1 - 0.25**2, abs=0.015)


def test_an_error_that_all_sites_share_does_not_average_out():
    # 1,000 × 100 kW with a shared error of 5% has a standard deviation of 5 MW.
    promise = target(100_000, [100] * 1000, shared_sd_kw=5.0).promise(np.arange(1000))

    assert promise.probability == pytest.approx(0.5)
    assert promise.shortfall_kw == pytest.approx(norm.ppf(0.9) * 5000)


def test_small_sites_give_way_only_as_far_as_the_budget_needs():
    assert target(520, [10, 20, 30, 500, 400]).choose(np.arange(5), 0, 3).tolist() == [0, 1, 3]


def test_the_best_effort_is_the_largest_sites_after_those_that_must_go_on():
    wanted = target(9000, [10, 20, 30, 500, 400])
    chosen = wanted.choose(np.arange(5), 1, 3)

    assert chosen.tolist() == [0, 3, 4]
    assert (wanted.promise(chosen).probability, wanted.promise(chosen).shortfall_kw) == (0, 9000 - 910)


def deliveries(policy, most_declines=0.0):
    fleet = build_fleet(synthetic_jobs(5), 30, SiteDesign(), 1.0, 5, reward_noise=0.25)
    return play_for_target(Game(fleet, flat_prices(350, 30), 30, 5), make_policy(policy), 0.9, most_declines)[100:]


@pytest.mark.parametrize("policy", ["pooled-whittle", "adaptive-tw"])
def test_with_noisy_deliveries_a_ninety_percent_promise_holds_without_much_excess(policy):
    delivered = deliveries(policy)

    assert (delivered >= 1).mean() >= 0.85
    assert delivered.mean() <= 1.4


def test_the_promise_holds_when_sites_also_decline():
    assert (deliveries("pooled-whittle", most_declines=0.15) >= 1).mean() >= 0.85
