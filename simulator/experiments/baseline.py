"""The paper's baseline: 5 sites, a budget of 1, 8 states and 1,000 rounds."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from app.bandit.arrays import ratio
from simulator.experiments import paper
from simulator.experiments.study import (
    ORACLE,
    Result,
    Study,
    economics_sections,
    every_policy,
    play_all,
    spread,
    with_interval,
)
from simulator.reports import plots
from simulator.reports.page import Grid, Section, figure_of

_ROUNDS, _EARLY = 1000, 100


def run(study: Study) -> None:
    settings = [study.from_file(file, _ROUNDS) for file in study.fleet_files] or [study.from_jobs(5, 1, 8, _ROUNDS)]
    checkpoints = sorted({min(_EARLY, settings[0].rounds), settings[0].rounds})
    results = play_all(settings, study.chosen(every_policy()), checkpoints)
    rows: list[dict[str, Any]] = []
    sections: list[Section] = []
    for number, result in enumerate(results, start=1):
        figures = {(player, at): _diagnose(result, player, at) for player in result.players for at in checkpoints}
        rows += [
            result.row(player, at) | ours._asdict() | _papers(player, at) for (player, at), ours in figures.items()
        ]
        sections += _sections(result, figures, checkpoints, suffix=f"-{number}" if len(results) > 1 else "")
    study.publish("Baseline", [*study.notes(), paper.CAVEAT], sections + economics_sections(study, results), rows)


def _diagnose(result: Result, player: str, rounds: int) -> paper.Diagnostics:
    records = result.records[player]
    l1_error, leakage = np.mean([record.model_errors.get(rounds, (np.nan, np.nan)) for record in records], axis=0)
    ranks = np.array([record.oracle_rank[:rounds] for record in records])
    top_1, top_2 = (float((ranks < places).sum() / max(1, (~np.isnan(ranks)).sum())) for places in (1, 2))
    return paper.Diagnostics(
        float(result.percent(player, rounds).mean()), float(l1_error), float(leakage), top_1, top_2
    )


def _theirs(player: str, rounds: int) -> paper.Diagnostics:
    return paper.BASELINE.get(rounds, {}).get(player, paper.Diagnostics(*[np.nan] * 5))


def _papers(player: str, rounds: int) -> dict[str, float]:
    return {f"paper_{name}": value for name, value in _theirs(player, rounds)._asdict().items()}


def _sections(
    result: Result, figures: dict[tuple[str, int], paper.Diagnostics], checkpoints: list[int], suffix: str
) -> Iterator[Section]:
    name, players, first, last = result.setting.name, result.players, checkpoints[0], checkpoints[-1]
    yield Section(
        f"Percent of the oracle: {name}",
        "Means with 95% confidence intervals. The bars show standard deviations over seeds, as in the paper.",
        {f"learning{suffix}": _learning(result), f"bars{suffix}": _bars(result, checkpoints)},
        Grid(
            ["policy", *(heading for at in checkpoints for heading in (f"{at:,} rounds", "paper"))],
            [
                [
                    p,
                    *(
                        c
                        for at in checkpoints
                        for c in (with_interval(result.percent(p, at)), figure_of(_theirs(p, at)[0]))
                    ),
                ]
                for p in players
            ],
        ),
    )
    for at in checkpoints:
        pairs = {p: zip(figures[p, at][1:], _theirs(p, at)[1:], strict=True) for p in players}
        yield Section(
            f"Diagnostics at {at:,} rounds: {name}",
            "L1 error is over feasible moves and leakage over infeasible ones. Top-1 and top-2 are the shares of rounds"
            " in which the site called was the oracle's first choice, or among its first two.",
            table=Grid(
                ["policy", "L1 error", "paper", "leakage", "paper", "top-1", "paper", "top-2", "paper"],
                [[p, *(figure_of(value, ".3f") for pair in pairs[p] for value in pair)] for p in players],
            ),
        )

    def falls(early: float, late: float) -> list[str]:
        return [figure_of(early - late, ".4f"), figure_of(100 * (early - late) / early if early > 0 else None)]

    yield Section(
        f"Reductions from round {first:,} to round {last:,}: {name}",
        table=Grid(
            ["policy", "Δ L1", "%", "paper %", "Δ leakage", "%", "paper %"],
            [
                [
                    p,
                    *(
                        cell
                        for k in (1, 2)
                        for cell in (
                            *falls(figures[p, first][k], figures[p, last][k]),
                            falls(_theirs(p, first)[k], _theirs(p, last)[k])[1],
                        )
                    ),
                ]
                for p in players
            ],
        ),
    )


def _learning(result: Result) -> Figure:
    figure, (axes,) = plots.panels(height=4.4)
    best = result.earned(ORACLE)
    lines = {player: ratio(100 * result.earned(player), best, np.nan).mean(axis=0) for player in result.players}
    plots.curves(axes, lines, first=min(10, result.setting.rounds))
    axes.set_title("Reward so far, % of the oracle's")
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1))
    return figure


def _bars(result: Result, checkpoints: list[int]) -> Figure:
    figure, all_axes = plots.panels(
        1, len(checkpoints), height=1.2 + 0.24 * len(result.players), sharey=True, sharex=True
    )
    for axes, at in zip(all_axes, checkpoints, strict=True):
        percents = [result.percent(player, at) for player in result.players]
        plots.bars(axes, result.players, [each.mean() for each in percents], [spread(each) for each in percents])
        theirs = [_theirs(player, at).percent_of_oracle for player in result.players]
        axes.plot(theirs, range(len(theirs)), "D", color="white", markeredgecolor=plots.INK, markersize=5)
        axes.set_title(f"{at:,} rounds, % of the oracle (diamonds: the paper)")
    return figure
