"""A queue small enough to work by hand: six jobs, in batches of two, with a window of two batches."""

import json
from dataclasses import replace

import numpy as np
import pytest

from app.bandit.policies import make_policy
from app.schemas.sites import Prior
from simulator.jobs import Jobs, synthetic_jobs
from simulator.play import Game, Yardstick, flat_prices, play
from simulator.sites.backlog import BacklogFleet
from simulator.sites.building import SiteModel, build_fleet
from simulator.sites.cyclic import TRAINING_AND_INFERENCE, cyclic_fleet
from simulator.sites.prior import Weighting, graph_prior
from simulator.sites.queue import Queue, SiteDesign

POWER_KW, CORE_HOURS = [8.0, 5, 1, 6, 2, 9], [1.0, 2, 6, 3, 4, 4]
JOBS = Jobs(np.array(POWER_KW), np.array(CORE_HOURS), np.full(6, 0.5), np.array([1.0, 0, 0, 0, 0, 0]), np.zeros(6, int))
DESIGN = SiteDesign(delay_cost_per_mwh=100)


def queue(cap=np.inf, window=4):
    return Queue(JOBS, batch=2, window=window, core_hour_cap=cap)


class TestGraphPrior:
    """From position 0, with a window of all six jobs, a path leads to 1, 2 or back to 0 by the last batch it touches.

    run now  01 | 02 03 12 13 23 | 04 05 14 15 24 25 34 35 45
    saving    0 |  4  -  7  2  6 |  3  -  6  -  10  3  5  -  2
    """

    def row(self, weighting, cap=np.inf, prices=None):
        return graph_prior(queue(cap, window=6), weighting, prices)[1, 0]

    def test_uniform_counts_paths(self):
        assert self.row(Weighting.UNIFORM) == pytest.approx(np.array([9, 1, 5]) / 15)

    def test_power_adds_up_savings(self):
        assert self.row(Weighting.POWER) == pytest.approx(np.array([29, 0, 19]) / 48)

    def test_a_positive_price_cancels_and_any_other_leaves_the_least_power_path(self):
        assert self.row(Weighting.LMP, prices=np.array([45.0])) == pytest.approx(self.row(Weighting.POWER))
        assert self.row(Weighting.LMP, prices=np.array([-3.0])).tolist() == [1, 0, 0]  # jobs 2 and 4

    def test_a_cap_removes_the_paths_that_break_it_in_any_batch(self):
        # Job 2 takes 6 core-hours, so under a cap of 8 it can share a batch only with job 0 or 1. That leaves
        # 02, 03, 12, 13 (to position 2) and 04, 05, 14, 15 (to 0), and no other path defers it beside them.
        assert self.row(Weighting.UNIFORM, cap=8).tolist() == [0.5, 0, 0.5]
        assert self.row(Weighting.POWER, cap=8) == pytest.approx(np.array([9, 0, 13]) / 22)

    def test_when_no_path_is_feasible_the_least_power_batch_that_fits_takes_all(self):
        assert self.row(Weighting.POWER, cap=4).tolist() == [0, 1, 0]  # only 01 and 03 fit, at 13 and 14 kW

    def test_when_no_batch_fits_the_least_power_one_runs_all_the_same(self):
        assert self.row(Weighting.UNIFORM, cap=1).tolist() == [1, 0, 0]

    def test_resting_moves_one_batch_or_two_at_odds_that_it_does_not_know(self):
        assert graph_prior(queue(), Weighting.POWER)[0].tolist() == [[0, 0.5, 0.5], [0.5, 0, 0.5], [0.5, 0.5, 0]]

    def test_the_command_prints_an_upload_with_no_job_in_it(self, sim, tmp_path):
        (path := tmp_path / "jobs.csv").write_text(
            "job_id,power_kw,core_hours\n"
            + "".join(f"secret,{p},{c}\n" for p, c in zip(POWER_KW, CORE_HOURS, strict=True))
        )
        options = ["prior", "--jobs", path, "--batch", 2, "--window", 6, "--queue-positions", 3]
        printed = sim(*options, "--core-hour-cap", 8, "--operation-types", 2).stdout

        assert Prior.model_validate(json.loads(printed)).active[3] == pytest.approx({"3": 9 / 22, "5": 13 / 22})
        assert "secret" not in printed
        assert "needs --prices" in sim(*options, "--weighting", "lmp").stderr
        assert "need 40 jobs" in sim("prior", "--jobs", path).stderr


def test_the_cyclic_site_by_hand():
    fleet = cyclic_fleet([queue()], DESIGN, interval_hours=0.5)

    # Windows 8 5 | 1 6, then 1 6 | 2 9, then 2 9 | 8 5. Only the first defers the interactive job.
    assert fleet.saved_kwh.tolist() == [[3.5, 2, 2]]
    assert fleet.delay_cost.tolist() == [[0.4, 0, 0]]
    assert fleet.transitions[:, 0, 0].tolist() == [[0, 0.7, 0.3], [0, 0, 1]]
    assert fleet.features[0, 0].tolist() == [13, 0.5, 3, 0.5]
    assert cyclic_fleet([queue(cap=5)], DESIGN, 1.0).saved_kwh[0, 0] == 2  # jobs 1 and 3


def test_each_operation_type_has_its_own_multipliers():
    fleet = cyclic_fleet([queue(), queue()], DESIGN, 1.0, TRAINING_AND_INFERENCE)

    assert (fleet.saved_kwh[0, [0, 3]], fleet.delay_cost[0, [0, 3]]) == (
        pytest.approx([7, 4.9]),
        pytest.approx([0.8, 1.6]),
    )
    assert (fleet.first_state.tolist(), fleet.transitions[:, :, :3, 3:].any()) == ([0, 3], False)


def test_in_the_backlog_model_a_cut_is_paid_back_at_the_later_price():
    fleet = BacklogFleet([queue()], DESIGN, 1.0, interactive_deadline_hours=0.5)
    record = play(
        Game(fleet, np.array([[1000.0], [300], [10]]), 1, 0, call_above_per_mwh=500), make_policy("largest-load")
    )

    # It runs 5 + 1 in place of 8 + 5, and then 8 + 6 in place of 1 + 6. The interactive job is an hour late.
    assert record.net_kwh.ravel().tolist() == [7, -7, 0]
    assert (record.reward.sum(), record.net_dollars, record.missed_deadlines) == (
        pytest.approx(7 - 0.8),
        pytest.approx(7 - 2.1 - 0.8),
        1,
    )


def test_the_backlog_model_conserves_energy_so_a_flat_price_earns_nothing():
    design = SiteDesign(delay_cost_per_mwh=0)
    game = Game(build_fleet(synthetic_jobs(0), 4, design, 0.25, 0, model=SiteModel.BACKLOG), flat_prices(60, 4), 2, 0)
    record, never = play(game, make_policy("largest-load")), play(game, Yardstick.NEVER)

    # What is still owed is at most the one batch that the window can hold back.
    assert (np.abs(record.net_kwh.sum(axis=0)) <= game.fleet.capacity_kw * 0.25).all()
    assert record.saved_kwh.sum() > 5 * record.net_kwh.sum() > 0
    assert (record.net_dollars, never.net_dollars, never.missed_deadlines) == (pytest.approx(0, abs=1e-6), 0, 0)


def test_the_draws_do_not_depend_on_who_is_called():
    fleet = replace(cyclic_fleet([queue(), queue()], DESIGN, 1.0), misreport_rate=0.3)
    runs, seen = [fleet.start(5), fleet.start(5)], [[], []]
    for _ in range(200):
        for number, run in enumerate(runs):
            seen[number].append(run.look()[0])
            run.step(np.array([False, bool(number)]))

    same = np.equal(*seen)
    assert same[:, 0].all()
    assert not same[:, 1].all()
