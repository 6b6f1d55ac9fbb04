from dataclasses import replace

import numpy as np
import pytest

from app.bandit.policies import make_policy
from app.bandit.pooling import hierarchy
from app.bandit.pooling.dynamics import misreport_odds
from app.bandit.posterior import Arms
from app.bandit.sightings import MISREPORT_RATES
from app.bandit.states import StateSpace
from simulator.experiments.change import NeverForgetting
from simulator.play import Game, flat_prices, play
from simulator.sites import families
from tests.support.learner import Learner

NONE = np.nan


def test_a_sites_posterior_is_that_of_a_plain_gaussian_process():
    """Given the fleet's parameters, the fast update must equal conditioning on a dense covariance matrix."""
    rng, space = np.random.default_rng(0), StateSpace(5)
    weight, context, traits = (
        rng.integers(0, 2, (4, 5)) + np.eye(4, 5) * 2,
        rng.normal(0, 0.3, (4, 5, 4)),
        rng.normal(0, 0.2, (4, 4)),
    )
    evidence = hierarchy.Evidence(
        np.arange(4), weight, context, rng.normal(1, 0.3, (4, 5)), np.zeros((4, 5, 5)), np.zeros(4), np.ones(4)
    )
    design = hierarchy._design(context, traits, space)
    fleet, _ = hierarchy._fit_fleet(evidence, design)
    prediction = hierarchy.predict(evidence, context, traits, space)

    for site in range(4):
        mean, seen = design[site] @ fleet.beta + fleet.effect, weight[site] > 0
        terms = np.column_stack([np.ones(5), mean, context[site]])
        covariance = terms * fleet.site_var @ terms.T + fleet.residual_var * np.eye(5)
        gain = covariance[:, seen] @ np.linalg.inv(
            covariance[seen][:, seen] + np.diag(fleet.noise_var / weight[site, seen])
        )
        np.testing.assert_allclose(
            prediction.mean[site], mean + gain @ (evidence.outcome[site] - mean)[seen], atol=1e-7
        )
        least_sd = np.sqrt(np.diag(covariance - gain @ covariance[seen]))
        assert (prediction.mean_sd[site] >= least_sd - 1e-7).all()
        assert (prediction.mean_sd[site] <= np.sqrt(least_sd**2 + fleet.effect_var) + 1e-7).all()


def test_a_new_site_starts_from_the_fleet_whatever_its_size():
    learner, power_kw = Learner(6), np.array([50.0, 200, 1000, 5000, 60, 4000])
    for t in range(20):
        learner.teach([*(power_kw[:4] * (0.1, 0.3)[t % 2]), NONE, NONE], state=t % 2, power_kw=power_kw)

    for state, share in enumerate((0.1, 0.3)):
        assert learner.look(state, power_kw).deliveries.expected_kw[4:] == pytest.approx(share * power_kw[4:], rel=0.15)


@pytest.mark.parametrize("absurd_kwh", [1e3, 1e6, 1e12, -1e9])
def test_one_sites_absurd_reports_do_not_move_the_others(absurd_kwh):
    def expected_kw(liar_kwh):
        learner, rng = Learner(6, 4), np.random.default_rng(0)
        for t in range(24):
            honest = 20 + 5 * (t % 4) + rng.normal(0, 1, 4)
            learner.teach([*np.where(rng.random(4) < 0.4, honest, NONE), NONE, liar_kwh * (1 + t % 3)], state=t % 4)
        return learner.look().deliveries.expected_kw[:5]

    assert expected_kw(absurd_kwh) == pytest.approx(expected_kw(NONE), rel=0.05)


def test_a_lone_absurd_reporter_does_not_set_the_fleets_level():
    learner = Learner(3)
    learner.teach([1e9, NONE, NONE])

    assert (learner.look().deliveries.expected_kw[1:] <= 110).all()


def test_context_counts_even_within_one_state_and_may_be_missing():
    learner, rng, usual_kwh = Learner(4, 1), np.random.default_rng(0), np.zeros(4)
    for t in range(40):
        use = rng.uniform(0.1, 0.9, 4)
        learner.teach(50 * use, utilization=use if t % 10 else NONE)
        usual_kwh += 50 * use / 40

    assert learner.look(utilization=[0.2, 0.8, NONE, 0.5]).deliveries.expected_kw == pytest.approx(
        [10, 40, usual_kwh[2], 25], abs=3
    )


def test_delay_is_learned_apart_so_the_best_site_depends_on_the_price():
    learner = Learner(2, 1)
    for _ in range(15):
        learner.teach([50, 100], delay_cost=np.array([0.0, 2.5]), power_kw=500)

    # At $30 the sites earn 1.50 and 0.50. At $300 they earn 15 and 27.50.
    assert [learner.look(power_kw=500, price=price).ranked(np.ones(2, bool))[0] for price in (30.0, 300.0)] == [0, 1]


def test_a_site_that_never_reports_stops_being_tried():
    learner, calls = Learner(3, 1), []
    for _ in range(60):
        scored = learner.look(power_kw=[95, 100, 100])
        chosen = scored.ranked(np.ones(3, bool))[:1]
        tickets = scored.call(chosen, np.ones(3, bool))
        if chosen[0]:
            learner.posterior.savings.learn(chosen, tickets, np.array([20.0]), np.zeros(1))
        calls.append(chosen[0])

    assert calls[40:].count(0) <= 4


def test_a_state_that_a_site_has_never_left_takes_the_fleets_step():
    learner = Learner(6, 30)
    for t in range(12):
        learner.look(state=(np.arange(6) + 7 * t) % 30)

    unvisited = np.flatnonzero(learner.posterior.sightings.cells["count"][0] == 0)
    passive = learner.policy.mean_transitions(learner.posterior, Arms(*[np.zeros(1, int)] * 3, 30))[0, 0]
    assert (passive[unvisited, (unvisited + 7) % 30] > 0.8).all()


def test_an_empty_backlog_is_not_expected_to_wrap_round_to_a_full_one():
    """Sites drain by one state a round, stay empty for one, and are filled again."""
    learner, everyone = Learner(6, 8), np.arange(6)
    for t in range(27):
        learner.look(state=np.array([6, 5, 4, 3, 2, 1, 0, 0])[(t + everyone) % 8])
    passive = learner.policy.mean_transitions(learner.posterior, Arms(everyone, everyone, 0 * everyone, 8))[0]

    assert (passive[:, 0, 7] < 0.002).all()  # which is where the usual step would lead
    assert (passive[:, 7].argmax(axis=1) == 6).all()  # no site has been in state 7, so there the usual step stands


def test_a_row_of_a_sites_own_is_followed_and_teaches_no_other_site():
    """Every site steps forward by one, but site 0 goes from state 5 back to 0. Site 5 has never left state 5."""
    learner = Learner(6, 30)
    for t in range(26):
        learner.look(state=[t % 6, *(t + np.arange(4)), (6 + t) % 30])
    everyone = np.arange(6)
    passive = learner.policy.mean_transitions(learner.posterior, Arms(everyone, everyone, 0 * everyone, 30))[0]

    assert passive[0, 5, 0] > 0.7
    assert passive[5, 5, 6] > 0.9
    assert passive[5, 5, 0] < 0.005


@pytest.mark.parametrize(
    ("family", "rate"), [(families.stepping, 0.0), (families.stepping, 0.25), (families.scrambled, 0.0)]
)
def test_the_misreport_rate_is_found_without_being_told(family, rate):
    run, learner = replace(family(np.random.default_rng(2), 8, 16), misreport_rate=rate).start(0), Learner(8, 16)
    for _ in range(150):
        learner.look(state=run.look()[0])
        run.step(np.zeros(8, bool))

    found = misreport_odds(learner.posterior.sightings.summary["misreport_evidence"]) @ MISREPORT_RATES
    assert found.mean() == pytest.approx(rate, abs=0.08)


def test_a_report_off_the_sites_track_is_doubted():
    def beliefs(rng):
        learner = Learner(6, 20)
        for t in range(80):
            learner.look(state=np.where((rng.random(6) < 0.2) & (t < 76), rng.integers(20, size=6), t % 20))
        scored = learner.look(state=[0, 0, 0, 0, 0, 5])
        return scored.confidence[0], scored.confidence[5], scored.scores.belief[5, 0]

    on_track, off_track, true_state = np.median([beliefs(np.random.default_rng(seed)) for seed in range(5)], axis=0)
    assert on_track > 0.95
    assert off_track < 0.3
    assert true_state > 0.75


def test_hammering_two_drained_sites_does_not_hide_what_rested_ones_could_give():
    """The largest sites start drained, so their first reports make every state of every site look poor."""
    fleet = families.rebound(np.random.default_rng(0), 8, 6)
    fleet = replace(
        fleet, first_state=np.full(8, 5), features=fleet.features * np.array([9, 9, 1, 1, 1, 1, 1, 1])[:, None, None]
    )
    game = Game(fleet, flat_prices(120, 8), 2, 0)

    assert (
        play(game, make_policy("pooled-whittle")).reward.sum()
        > 2 * play(game, make_policy("largest-load")).reward.sum()
    )


@pytest.mark.parametrize(("probe_after_visits", "is_tried"), [(6.0, True), (None, False)])
def test_a_site_is_tried_in_a_state_where_it_rests_unlike_the_fleet(probe_after_visits, is_tried):
    """Queues step forward, and state 1 is poor. Site 0 falls back from it, and neither it nor site 1 is asked there."""
    learner, rng = Learner(6, 4, probe_after_visits=probe_after_visits), np.random.default_rng(0)
    for t in range(80):
        state = np.array([t % 2, *(t + np.arange(5)) % 4])
        is_asked = (rng.random(6) < 0.4) & ((state != 1) | (np.arange(6) > 1))
        learner.teach(np.where(is_asked, np.where(state == 1, 4.0, 10.0), NONE), state=state)
    ranked = learner.look(state=[1, 1, 0, 0, 0, 0]).ranked(np.ones(6, bool)).tolist()

    assert (ranked[0] == 0) == is_tried
    assert ranked.index(1) > 3


def test_a_half_life_and_the_default_both_follow_sites_that_change():
    game = Game(families.changing(np.random.default_rng(0), 6, 4, after_rounds=100), flat_prices(200, 6), 1, 0)
    policies = make_policy("pooled-whittle"), NeverForgetting(half_life_rounds=20.0), NeverForgetting()
    *following, dogged = (play(game, policy).reward[100:].sum() for policy in policies)

    assert min(following) > 1.1 * dogged
