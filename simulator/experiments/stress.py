"""The paper's stress test: 8 to 100 states, states misreported up to 30% of the time, and only 100 rounds."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from simulator.experiments import paper
from simulator.experiments.study import (
    Result,
    Study,
    economics_sections,
    every_policy,
    paired_p_value,
    play_all,
    spread,
    with_interval,
)
from simulator.reports import plots
from simulator.reports.page import Grid, Section, figure_of

_STATES, _NOISES, _ROUNDS = (8, 20, 50, 100), (0.0, 0.1, 0.2, 0.3), 100
_RIVALS = {"thompson-whittle": "tw", "exp4": "exp4", "largest-load": "largest_load"}


def run(study: Study) -> None:
    settings = [study.from_file(file, _ROUNDS, noise) for file in study.fleet_files for noise in _NOISES]
    settings = settings or [study.from_jobs(5, 1, states, _ROUNDS, noise) for states in _STATES for noise in _NOISES]
    results = play_all(settings, study.chosen(every_policy()))
    players = results[0].players
    rivals = [rival for rival in _RIVALS if rival in players]
    sections = [
        Section(
            "Percent of the oracle",
            "The table has the mean over all settings, and in how many of them each policy's mean is above a rival's.",
            {"heat-map": _heat_map(results, players)},
            _overview(results, players, rivals),
        ),
        Section(
            "Beside the paper", "It reports only each setting's best refined variant.", table=_beside_paper(results)
        ),
        *(
            Section(
                f"Margin over {rival}",
                "Mean ± standard deviation of the paired differences. Paired t-test: * p <"
                " 0.05, ** p < 0.01, *** p < 0.001.",
                {f"margin-over-{rival}": _heat_map(results, players, rival)},
                _margins(results, [p for p in players if p.startswith(("pooled", "adaptive"))], rival),
            )
            for rival in rivals
        ),
    ]
    rows = [_row(result, player, rivals) for result in results for player in players]
    study.publish("Stress test", [*study.notes(), paper.CAVEAT], sections + economics_sections(study, results), rows)


def _label(result: Result) -> str:
    return f"{result.setting.name}, noise {result.setting.noise:g}"


def _row(result: Result, player: str, rivals: Sequence[str]) -> dict[str, Any]:
    row = result.row(player)
    for rival in rivals:
        ours, theirs, name = result.percent(player), result.percent(rival), _RIVALS[rival]
        row |= {
            f"margin_over_{name}": float((ours - theirs).mean()),
            f"margin_sd_{name}": spread(ours - theirs),
            f"p_value_{name}": paired_p_value(ours, theirs),
        }
    return row


def _overview(results: Sequence[Result], players: Sequence[str], rivals: Sequence[str]) -> Grid:
    def wins(player: str, rival: str) -> str:
        return (
            "–"
            if player == rival
            else f"{sum(r.percent(player).mean() > r.percent(rival).mean() for r in results)} of {len(results)}"
        )

    rows = [
        [p, with_interval(np.mean([r.percent(p) for r in results], axis=0)), *(wins(p, rival) for rival in rivals)]
        for p in players
    ]
    return Grid(["policy", "mean", *(f"above {rival}" for rival in rivals)], rows)


def _beside_paper(results: Sequence[Result]) -> Grid:
    def row(result: Result) -> list[str]:
        mean = {player: float(result.percent(player).mean()) for player in result.players}
        refined = max((value for player, value in mean.items() if player.startswith("adaptive")), default=None)
        ours = mean.get("exp4"), mean.get("thompson-whittle"), refined
        theirs = paper.STRESS.get((result.setting.states, result.setting.noise), (None,) * 3)
        pairs = (figure_of(value) for pair in zip(ours, theirs, strict=True) for value in pair)
        return [_label(result), *pairs, figure_of(mean.get("pooled-whittle"))]

    return Grid(
        ["setting", "EXP4", "paper", "TW", "paper", "best refined", "paper", "pooled-whittle"],
        [row(r) for r in results],
    )


def _margins(results: Sequence[Result], players: Sequence[str], rival: str) -> Grid:
    def margin(result: Result, player: str) -> str:
        ours, theirs = result.percent(player), result.percent(rival)
        stars = "*" * sum(paired_p_value(ours, theirs) < level for level in (0.05, 0.01, 0.001))
        return f"{(ours - theirs).mean():+.1f} ± {figure_of(spread(ours - theirs))}{stars}"

    return Grid(["setting", *players], [[_label(result), *(margin(result, p) for p in players)] for result in results])


def _heat_map(results: Sequence[Result], players: Sequence[str], rival: str | None = None) -> Figure:
    figure, (axes,) = plots.panels(height=1.3 + 0.27 * len(players))
    values = np.array([[(r.percent(p) - (r.percent(rival) if rival else 0)).mean() for r in results] for p in players])
    columns = [f"{r.setting.states}\n{r.setting.noise:g}" for r in results]
    plots.heat_map(axes, values, players, columns, signed=rival is not None)
    axes.set_xlabel("states, and below them the chance of a misreported state")
    axes.set_title(f"Points above {rival}" if rival else "Percent of the oracle")
    return figure
