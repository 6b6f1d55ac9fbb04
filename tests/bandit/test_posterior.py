import numpy as np
import pytest

from app.bandit import codec, dirichlet
from app.bandit.dirichlet import DirichletPrior
from app.bandit.moves import MoveTable
from app.bandit.posterior import Arms
from app.bandit.savings import ENERGY, TICKET, Savings
from app.bandit.sightings import Sightings
from app.bandit.states import UNSEEN, StateSpace
from tests.support.learner import Learner


def test_reports_give_the_weighted_mean_and_scatter_in_any_order_and_grouping():
    rng = np.random.default_rng(0)
    tickets, kwh = np.zeros(30, TICKET), rng.normal(50, 9, 30)
    tickets["features"], tickets["weight"] = rng.random((30, 4)), rng.uniform(0.2, 1, 30)
    at_once, one_by_one = Savings.blank(1, 1), Savings.blank(1, 1)
    at_once.learn(np.zeros(30, int), tickets, kwh, 0 * kwh)
    for at in rng.permutation(30)[:, None]:
        one_by_one.learn(np.zeros(1, int), tickets[at], kwh[at], 0 * kwh[at])

    columns, weights = np.column_stack([tickets["features"], kwh]), tickets["weight"]
    for savings in (at_once, one_by_one):
        means, scatter = savings.moments(np.arange(1), np.zeros((1, 4)))
        np.testing.assert_allclose(means[0, 0, :5], np.average(columns, axis=0, weights=weights))
        np.testing.assert_allclose(scatter[0, :5, :5], weights.sum() * np.cov(columns.T, aweights=weights, ddof=0))


def test_an_observation_counts_half_after_one_half_life():
    learner = Learner(1, policy="random", half_life_rounds=1)
    learner.teach(30.0)
    learner.teach(60.0)

    cell = learner.posterior.savings.cells[0, 0]
    assert (cell["count"], cell["weight"], cell["mean"][ENERGY]) == (2, 1.5, pytest.approx((0.5 * 30 + 60) / 1.5))


def test_a_move_is_learned_under_the_action_taken_and_never_across_a_gap():
    learner = Learner(2, states=3, policy="random")
    learner.teach([5, np.nan], state=[0, 0])
    learner.look(state=[1, UNSEEN])
    learner.look(state=[2, 2])

    moves = learner.posterior.sightings.moves
    assert np.transpose(moves.coordinates).tolist() == [[0, 0, 1, 2], [0, 1, 0, 1]]


def test_the_stored_size_follows_what_was_observed_and_the_bytes_read_back_whole():
    sizes = []
    for states in (8, 900):
        learner, sites = Learner(2, states, "random"), np.arange(2)
        for t in range(10):
            learner.teach([1, np.nan], state=t % 5)
        sightings, again = learner.posterior.sightings, Sightings.blank(2, states)
        summaries, cells = codec.encode_statistics(sightings, sites)
        moves = codec.encode_moves(sightings.moves, sites)
        codec.decode_statistics(again, sites, summaries, cells)

        assert (again.summary.tobytes(), again.cells.tobytes()) == (
            sightings.summary.tobytes(),
            sightings.cells.tobytes(),
        )
        assert codec.decode_moves(states, sites, moves).keys.tolist() == sightings.moves.keys.tolist()
        sizes.append(sum(map(len, summaries + cells + moves)))
    assert sizes[0] == sizes[1]


def test_a_site_that_keeps_its_type_is_solved_as_a_small_arm():
    learner = Learner(2, StateSpace(40, 2, typed=True), "random")
    learner.look(state=[45, 3])
    learner.look(state=[46, 44])

    arms = list(learner.posterior.arms(np.arange(2), np.array([46, 44])))
    assert [(each.sites.tolist(), each.first_state.tolist(), each.size) for each in arms] == [
        ([1], [0], 80),
        ([0], [40], 40),
    ]


class TestDirichletPriors:
    """Four states. The prior has site 0 rest from 0 to 1 or 2, and it was seen to rest from 0 to 1 once."""

    def row(self, prior, site=0, rng=None, seen=1):
        learner = Learner(2, 4, "random")
        learner.look(state=0)
        learner.look(state=seen)
        rows = np.zeros((2, 2, 4, 4))
        rows[0, :, :, 1:3] = 0.25, 0.75
        learner.posterior.priors = MoveTable.from_dense(rows)
        arms = Arms(np.arange(2), np.arange(2), np.zeros(2, int), 4)
        return dirichlet.transitions(learner.posterior, arms, DirichletPrior(prior=prior), rng)[0, site, 0]

    def test_none(self):
        assert self.row("none") == pytest.approx(np.array([0.05, 1.05, 0.05, 0.05]) / 1.2)

    def test_offline_adds_one_and_a_half_rows(self):
        assert self.row("offline") == pytest.approx(np.array([0.05, 1.425, 1.175, 0.05]) / 2.7)

    def test_support_leaks_nothing(self):
        assert self.row("support") == pytest.approx(np.array([0, 1.575, 1.325, 0]) / 2.9)
        assert self.row("support", rng=np.random.default_rng(0))[[0, 3]].tolist() == [0, 0]

    def test_a_move_that_the_support_rules_out_is_counted(self):
        assert self.row("support", seen=3) == pytest.approx(np.array([0, 0.575, 1.325, 1]) / 2.9)

    def test_the_gate_is_four_fifths_after_one_move(self):
        # (2 + √4) / (2 + √4 + 1)
        assert self.row("gated") == pytest.approx(0.2 * self.row("none") + 0.8 * np.array([0, 0.25, 0.75, 0]))

    def test_the_beta_gate_has_the_same_mean_and_more_spread(self):
        rng = np.random.default_rng(0)
        plain, beta = (np.array([self.row(prior, rng=rng)[2] for _ in range(300)]) for prior in ("gated", "beta-gated"))

        assert beta.mean() == pytest.approx(plain.mean(), abs=0.015)
        assert beta.std() > 1.5 * plain.std()

    @pytest.mark.parametrize("prior", ["offline", "support", "gated", "beta-gated"])
    def test_a_site_that_uploaded_nothing_is_treated_as_under_none(self, prior):
        assert self.row(prior, site=1) == pytest.approx(self.row("none", site=1))
