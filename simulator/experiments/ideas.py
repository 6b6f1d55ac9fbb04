"""Each of the default policy's lesser ideas, taken away on the kind of fleet that it is meant for."""

from app.bandit.policies import make_policy
from simulator.experiments.pooling import ABLATIONS, OURS, Kind, generated
from simulator.experiments.study import Study, half_width, play_all, with_interval
from simulator.reports import plots
from simulator.reports.page import Grid, Section
from simulator.sites import families

_ROUNDS = 200
_TRIALS: dict[str, Kind] = {
    "without peculiar rows": (families.quirky, 6, 1, 10, 0.0),
    "without doubting states": (families.rebound, 6, 1, 7, 0.3),
    "without optimism": (families.scrambled, 6, 1, 4, 0.0),
    "without probes": (families.drained, 9, 2, 7, 0.0),
}


def run(study: Study) -> None:
    rows, table, margins = [], [], {}
    for name, ablated in study.chosen({name: ABLATIONS[name] for name in _TRIALS}).items():
        setting = generated(study, _TRIALS[name][0].__name__, _TRIALS[name], _ROUNDS)
        (result,) = play_all([setting], {OURS: make_policy(OURS), name: ablated})
        rows += [result.row(player) for player in result.players]
        margins[name] = margin = result.percent(name) - result.percent(OURS)
        table.append([name, setting.name, with_interval(result.percent(OURS)), with_interval(margin, "+.1f")])
    draws, *_, prices = study.notes()
    figure, (axes,) = plots.panels()
    plots.bars(
        axes, list(margins), [-each.mean() for each in margins.values()], list(map(half_width, margins.values()))
    )
    axes.set_title("Points of the oracle's reward that are lost")
    section = Section(
        "Percent of the oracle", plots={"ideas": figure}, table=Grid(["variant", "fleets", OURS, "change"], table)
    )
    study.publish("Ideas", [draws, "The fleets are synthetic.", prices], [section], rows)
