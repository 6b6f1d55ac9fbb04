import csv
import json
import os

import numpy as np
import pytest

from app.bandit.policies import make_policy
from simulator.experiments import study
from simulator.experiments.study import half_width, paired_p_value
from simulator.play import Game, Yardstick, flat_prices, play
from simulator.readers.fleets import read_fleets

# Calls change nothing. Site 0 draws more and saves 10, and site 1 saves 40.
SITES = [
    {"start": 0, "states": [{"saved_kwh": kwh, "power_kw": kw, "passive": {"1": 1}, "active": {"1": 1}}] * 2}
    for kwh, kw in [(10, 200), (40, 100)]
]


@pytest.fixture
def fleet_file(tmp_path):
    (path := tmp_path / "=tiny.json").write_text(
        json.dumps({"budget": 1, "discount": 0.9, "reward_noise": 0, "fleets": [{"sites": SITES}]})
    )
    return path


def results(sim, folder, *arguments):
    outcome = sim("experiment", *arguments, "--out", folder, "--seeds", 2, "--rounds", 12)
    assert outcome.exit_code == 0, outcome.stderr
    assert (folder / "report.html").read_text().count("<img") == len(list(folder.glob("*.png"))) > 0
    with (folder / "results.csv").open() as file:
        return list(csv.DictReader(file))


def test_the_diagnostics_by_hand(fleet_file):
    record = play(
        Game(read_fleets(fleet_file).fleets[0], flat_prices(2, 2), 1, 0), make_policy("largest-load"), checkpoints=[2]
    )

    # Each site has made one move, so one of its four rows is (0.05, 1.05) / 1.1 and the others are (0.5, 0.5).
    assert record.model_errors[2] == pytest.approx([(3 * 0.5 + 0.05 / 1.1) / 4] * 2)
    assert record.oracle_rank.tolist() == [1, 1]
    assert play(Game(read_fleets(fleet_file).fleets[0], flat_prices(2, 2), 1, 0), Yardstick.ORACLE).reward.tolist() == [
        1.2,
        1.2,
    ]


def test_the_statistics_by_hand():
    # The differences 1, 2, 3 have t = 2√3 on two degrees of freedom, where p = 1 − t / √(2 + t²).
    assert paired_p_value(np.array([2.0, 4, 6]), np.array([1.0, 2, 3])) == pytest.approx(1 - (12 / 14) ** 0.5)
    assert half_width(np.array([1.0, 2, 3])) == pytest.approx(4.3027 / 3**0.5, rel=1e-4)


def test_baseline_on_a_fleet_file(sim, tmp_path, fleet_file):
    rows = {row["policy"]: row for row in results(sim, tmp_path, "baseline", "--fleets", fleet_file)}

    assert len(rows) == 16
    assert [rows["largest-load"][name] for name in ("setting", "percent_of_oracle", "top_1", "top_2")] == [
        "'=tiny",
        "25.0",
        "0.0",
        "1.0",
    ]
    assert float(rows["adaptive-tw+support"]["leakage"]) == 0 < float(rows["adaptive-tw"]["leakage"])


@pytest.mark.parametrize(
    ("arguments", "count", "column"),
    [
        (["stress", "--policy", "adaptive-tw", "--policy", "thompson-whittle"], 32, "margin_over_tw"),
        (["real-world"], 12, "dollars_per_mwh"),
        (["sweep", "--site-model", "backlog"], 20, "net_dollars"),
        (["economics", "--policy", "largest-load", "--site-model", "backlog"], 6, "missed_deadlines"),
        (["economics"], 6, "gross_dollars"),
        (["baselines"], 6, "rrmse"),
        (["trust"], 8, "percent_of_best"),
        (["change", "--policy", "never forgetting"], 5, "percent_of_oracle"),
        (["ideas"], 8, "percent_of_oracle"),
        (["targets"], 12, "achieved"),
        (["timing"], 24, "percent_of_hindsight"),
        (["pooling", "--policy", "pooled-whittle", "--policy", "without planning"], 14, "percent_of_oracle"),
    ],
    ids=lambda value: value[0] if isinstance(value, list) else "",
)
def test_each_experiment_runs_on_generated_fleets(sim, tmp_path, monkeypatch, arguments, count, column):
    if not os.environ.get("CI"):  # starting the workers takes longer than these games
        monkeypatch.setattr(study, "usable_cores", lambda: 1)
    rows = results(sim, tmp_path, *arguments)

    assert len(rows) == count
    assert len({float(row[column]) for row in rows}) > 1
