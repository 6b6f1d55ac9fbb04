from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
from pydantic import ValidationError

from app.bandit.policies import POLICIES, make_policy
from app.bandit.policies.base import standardised
from simulator.experiments.study import every_policy
from simulator.play import Game, Yardstick, flat_prices, play
from simulator.sites import families
from tests.support.learner import Learner

EVERYONE = np.ones(3, bool)


def percent(fleet, policy, rounds, budget=1, seed=0):
    game = Game(fleet, flat_prices(rounds, len(fleet.first_state)), budget, seed)
    return 100 * play(game, policy).reward.sum() / play(game, Yardstick.ORACLE).reward.sum()


@pytest.mark.parametrize("name", every_policy())
def test_no_choice_depends_on_units(name):
    rng = np.random.default_rng(1)
    fleet = replace(families.stepping(rng, 6, 5), reward_noise=0.1, misreport_rate=0.1)
    fleet = replace(fleet, delay_cost=0.003 * fleet.saved_kwh * rng.random((6, 5)))
    prices, policy = rng.uniform(10, 90, (40, 6)), every_policy()[name]
    dearer = replace(fleet, delay_cost=1000 * fleet.delay_cost)
    larger = replace(dearer, saved_kwh=1000 * fleet.saved_kwh, features=fleet.features * [1000, 1, 1, 1])

    called = play(Game(fleet, prices, 2, 0), policy).called
    assert (called.sum(axis=1) == 2).all()
    assert (play(Game(larger, prices, 2, 0), policy).called == called).all()
    assert (play(Game(dearer, 1000 * prices, 2, 0), policy).called == called).all()


@pytest.mark.parametrize("name", sorted(set(POLICIES) - {"random", "round-robin", "largest-load"}))
def test_every_learner_finds_the_site_that_saves_most_though_it_draws_least(name):
    learner = Learner(3, policy=name)
    for t in range(30):
        learner.teach([10, 10, 40], state=t % 2, power_kw=[120, 110, 100])

    assert Counter(learner.look(state=t % 2, power_kw=[120, 110, 100]).ranked(EVERYONE)[0] for t in range(20))[2] >= 17


@pytest.mark.parametrize("name", POLICIES)
def test_scores_stay_finite_on_hostile_numbers(name):
    learner = Learner(3, policy=name, half_life_rounds=1)
    for saved_kwh, power_kw, price in [
        (0, 0, 30),
        ([1e12, -1e12, 1e-300], [1e-300, 1e12, 5], 1e9),
        (1e-9, 1e-9, 1e-300),
    ] * 4:
        scored = learner.teach(saved_kwh, delay_cost=np.array([0, 1e12, 1e-300]), power_kw=power_kw, price=float(price))

        assert np.isfinite([scored.scores.score, scored.deliveries.expected_kw, scored.deliveries.sd_kw]).all()


@pytest.mark.parametrize("name", ["largest-load", "pooled-whittle", "round-robin"])
def test_ties_are_broken_by_the_seed_and_not_by_order(name):
    firsts = Counter(Learner(3, policy=name, seed=seed).look().ranked(EVERYONE)[0] for seed in range(60))

    assert min(firsts[site] for site in range(3)) >= 10


def test_round_robin_takes_turns():
    record = play(
        Game(families.stepping(np.random.default_rng(0), 6, 4), flat_prices(9, 6), 2, 0), make_policy("round-robin")
    )

    assert (record.called.reshape(3, 3, 6).sum(axis=1) == 1).all()


def test_equal_scores_and_a_lone_one_standardise_to_zero():
    assert standardised(np.array([0.1 + 0.2, 0.3, 0.3])).tolist() == [0, 0, 0]
    assert standardised(np.array([7.0])).tolist() == [0]
    assert standardised(np.array([1.0, 3.0])).tolist() == [-1, 1]


def test_adaptive_tw_mixes_by_the_papers_trust():
    learner = Learner(3, states=9, policy="adaptive-tw")
    for t in range(5):
        learner.look(state=[0, 0, t])
    scores = learner.look(state=[0, 1, 8], power_kw=[50, 100, 200]).scores

    # 2 + √9 = 5, so five moves out of a state give 5 / (5 + 5). None give the floor.
    assert scores.trust.tolist() == [0.5, 0.1, 0.1]
    assert scores.score == pytest.approx(
        scores.trust * standardised(scores.whittle) + (1 - scores.trust) * standardised(scores.ucb)
    )


def test_the_local_bound_by_hand():
    learner = Learner(2, policy="local-ucb-tw")
    learner.teach([30, 10], power_kw=[200, 100])
    scores = learner.look(power_kw=[200, 100]).scores

    # The mean reward is 20 kWh, so the reports are 15 and 5 tenths. The guesses are 8 and 0, and each counts once.
    assert scores.ucb == pytest.approx(np.array([23 / 2, 5 / 2]) + 2 * np.sqrt(np.log(3) / 2))
    assert scores.score == pytest.approx(standardised(scores.whittle) + 0.55 * (1 - 1 / 80) * np.array([1, -1]))


def test_the_mixed_bound_moves_from_global_to_local():
    def bounds(policy, **settings):
        learner = Learner(2, policy=policy, **settings)
        return np.array([learner.teach([30 * (t % 2), 10], state=t % 2).scores.ucb for t in range(6)])

    local, whole, mixed = (
        bounds("local-ucb-tw"),
        bounds("global-ucb-tw"),
        bounds("local-global-ucb-tw", warmup_rounds=4),
    )
    share = np.array([0, 0.25, 0.5, 0.75, 1, 1])[:, None]
    np.testing.assert_allclose(mixed, share * local + (1 - share) * whole)


def test_exp4_learns_to_follow_the_expert_that_plans():
    learner, state = Learner(6, states=5, policy="exp4"), np.zeros(6, int)
    rng = np.random.default_rng(0)
    for _ in range(300):  # only the state tells what a site saves, so the bound on whole sites is blind
        scored = learner.look(state=(state := rng.integers(5, size=6)))
        chosen = scored.ranked(np.ones(6, bool))[:1]
        learner.posterior.savings.learn(
            chosen, scored.call(chosen, np.ones(6, bool)), 1 + 50.0 * (state[chosen] == 0), np.zeros(1)
        )

    assert scored.scores.advice.odds[0] < 0.1


def test_linear_thompson_carries_a_slope_to_contexts_that_it_has_not_seen():
    learner, rng = Learner(2, states=1, policy="linear-thompson"), np.random.default_rng(0)
    for _ in range(200):
        use = rng.uniform(0.2, 0.7, 2)
        learner.teach([100 * use[0], 100 * (1 - use[1])], utilization=use)

    assert learner.look(utilization=0.95).ranked(np.ones(2, bool))[0] == 0
    assert learner.look(utilization=0.05).ranked(np.ones(2, bool))[0] == 1


@pytest.mark.parametrize(
    "settings",
    [
        {"trust_floor": 0.9, "trust_ceiling": 0.2},
        {"trust_floor": True},
        {"dirichlet_prior": 0},
        {"prior": "psychic"},
        {"typo": 1},
    ],
)
def test_settings_are_validated(settings):
    with pytest.raises(ValidationError):
        make_policy("adaptive-tw", **settings)


@pytest.mark.parametrize(
    ("family", "sites", "budget", "margin"), [(families.rebound, 8, 2, 8), (families.scrambled, 5, 1, 3)]
)
def test_pooling_beats_the_paper_and_the_largest_load(family, sites, budget, margin):
    fleets = [family(np.random.default_rng(seed), sites, 7) for seed in range(6)]
    ours, *rivals = (
        np.mean([percent(fleet, make_policy(name), 100, budget) for fleet in fleets])
        for name in ("pooled-whittle", "adaptive-tw", "largest-load")
    )

    assert ours > max(rivals) + margin
