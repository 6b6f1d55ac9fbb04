"""Sites that change half-way, in five ways, and the default policy with and without noticing that."""

from typing import ClassVar

import numpy as np
from matplotlib.figure import Figure

from app.bandit.arrays import FloatArray
from app.bandit.policies.pooled_whittle import PooledWhittle
from app.bandit.view import RoundView
from simulator.experiments.study import ORACLE, Result, Setting, Study, play_all, with_interval
from simulator.reports import plots
from simulator.reports.page import Grid, Section
from simulator.sites import families

_SITES, _STATES, _ROUNDS = 6, 6, 200
CHANGES = {
    "changing": (families.changing, "The flexible half of the sites and the stiff half trade places"),
    "fading": (families.fading, "The best third lose four fifths of their savings"),
    "drifting": (families.drifting, "They trade places a little each round"),
    "upheaval": (families.upheaval, "Every site changes at once"),
    "awakening": (families.awakening, "A site that gave next to nothing becomes the best"),
}


class NeverForgetting(PooledWhittle):
    notices_changes: ClassVar[bool] = False

    def _second_look_kwh(self, view: RoundView) -> FloatArray:
        return np.zeros(len(view.posterior))


def setting_of(study: Study, name: str, rounds: int) -> Setting:
    family = CHANGES[name][0]
    return study.setting(
        name, lambda seed: family(np.random.default_rng(seed), _SITES, _STATES, rounds // 2), 1, rounds
    )


def run(study: Study) -> None:
    players = study.chosen({"pooled-whittle": PooledWhittle(), "never forgetting": NeverForgetting()})
    results = play_all([setting_of(study, name, study.rounds or _ROUNDS) for name in CHANGES], players)
    rows = [result.row(player) for result in results for player in result.players]
    draws, *_, prices = study.notes()
    table = [[result.setting.name, *(_halves(result, player)[1] for player in players)] for result in results]
    summary = Section("Percent of the oracle after the change", table=Grid(["fleets", *players], table))
    study.publish("Change", [draws, "The fleets are synthetic.", prices], [summary, *map(section_of, results)], rows)


def _halves(result: Result, player: str) -> list[str]:
    half, best, earned = result.setting.rounds // 2, result.earned(ORACLE), result.earned(player)
    later = 100 * (earned[:, -1] - earned[:, half - 1]) / (best[:, -1] - best[:, half - 1])
    return [with_interval(result.percent(player, half)), with_interval(later)]


def section_of(result: Result) -> Section:
    half, name = result.setting.rounds // 2, result.setting.name
    table = Grid(["% of the oracle", "before", "after"], [[each, *_halves(result, each)] for each in result.players])
    plot = "change" if name == "changing" else name
    return Section(CHANGES[name][1], f"This begins after round {half}.", {plot: _recovery(result)}, table)


def _recovery(result: Result, window: int = 25) -> Figure:
    def recent(player: str) -> FloatArray:
        by_round = np.mean(
            [record.reward / best for record, best in zip(result.records[player], totals, strict=True)], axis=0
        )
        return np.convolve(by_round, np.ones(window))[: len(by_round)]

    totals = result.earned(ORACLE)[:, -1]
    figure, (axes,) = plots.panels()
    plots.curves(axes, {player: 100 * recent(player) / recent(ORACLE) for player in result.players})
    axes.set_title(f"Reward in the last {window} rounds, % of the oracle's")
    axes.legend()
    return figure
