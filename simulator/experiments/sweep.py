"""The paper's sweeps, one setting at a time with the others at their defaults."""

from typing import Any

from app.bandit.policies import make_policy
from simulator.experiments import paper
from simulator.experiments.study import Study, economics_sections, half_width, play_all, with_interval
from simulator.reports import plots
from simulator.reports.page import Grid, Section, figure_of

_ROUNDS, _EARLY = 300, 100
_SWEEPS: dict[str, tuple[dict[str, Any], tuple[float, ...]]] = {
    "trust_floor": ({"name": "adaptive-tw"}, (0.0, 0.01, 0.05, 0.1, 0.3, 0.6)),
    "trust_ceiling": ({"name": "adaptive-tw"}, (0.3, 0.6, 0.9, 0.95, 0.98)),
    "gate_concentration": ({"name": "adaptive-tw", "prior": "beta-gated"}, (2.0, 5.0, 20.0, 100.0)),
    "warmup_rounds": ({"name": "local-global-ucb-tw"}, (0, 10, 20, 40, 80)),
}


def run(study: Study) -> None:
    settings = [study.from_file(file, _ROUNDS) for file in study.fleet_files] or [study.from_jobs(5, 1, 8, _ROUNDS)]
    points = {f"{name}={value:g}": (name, value) for name, (_, values) in _SWEEPS.items() for value in values}
    players = {
        label: make_policy(**_SWEEPS[name][0] | dict[str, Any]({name: value}))
        for label, (name, value) in points.items()
    }
    results = play_all(settings, study.chosen(players))
    checkpoints, sections = sorted({min(_EARLY, settings[0].rounds), settings[0].rounds}), []
    for number, result in enumerate(results, start=1):
        figure, all_axes = plots.panels(1, len(_SWEEPS), sharey=True)
        for axes, name in zip(all_axes, _SWEEPS, strict=True):
            labels = [label for label in result.players if points[label][0] == name]
            for at, colour in zip(checkpoints, (plots.REFINED, plots.BASELINE), strict=False):
                percents, values = (
                    [result.percent(label, at) for label in labels],
                    [f"{points[label][1]:g}" for label in labels],
                )
                means, errors = [each.mean() for each in percents], [half_width(each) for each in percents]
                axes.errorbar(
                    values, means, errors, marker="o", markersize=4, capsize=2, color=colour, label=f"{at} rounds"
                )
            axes.set_xlabel(name)
        all_axes[0].set_ylabel("% of the oracle")
        all_axes[0].legend()
        rows = [
            [
                label,
                *(with_interval(result.percent(label, at)) for at in checkpoints),
                figure_of(paper.WARMUP_PERCENT.get(int(points[label][1])) if label.startswith("warmup") else None),
            ]
            for label in result.players
        ]
        sections.append(
            Section(
                f"Percent of the oracle: {result.setting.name}",
                "Means with 95% confidence intervals. The paper's warm-up figures are from"
                " its real-world run. It settles on"
                " a floor of at most 0.1, a concentration of 20 and a warm-up of 10.",
                {f"sweep-{number}" if len(results) > 1 else "sweep": figure},
                Grid(["setting", *(f"{at} rounds" for at in checkpoints), "paper"], rows),
            )
        )
    table = [
        result.row(label, at)
        | {"policy": players[label].name, "parameter": points[label][0], "value": points[label][1]}
        for result in results
        for label in result.players
        for at in checkpoints
    ]
    study.publish("Sweeps", [*study.notes(), paper.CAVEAT], sections + economics_sections(study, results), table)
