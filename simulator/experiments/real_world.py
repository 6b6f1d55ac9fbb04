"""The paper's real-world run: 8 sites, a budget of 3, 80 product states, and Texas prices from 8 to 9 pm."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
from matplotlib.figure import Figure

from app.bandit.arrays import FloatArray, ratio
from app.bandit.policies import make_policy
from app.bandit.savings import KWH_PER_MWH
from app.files.errors import InputError
from simulator.experiments import paper
from simulator.experiments.study import ORACLE, Result, Study, economics_sections, play_all, spread, with_interval
from simulator.reports import plots
from simulator.reports.page import Grid, Section, figure_of
from simulator.sites.building import SiteModel
from simulator.sites.cyclic import TRAINING_AND_INFERENCE
from simulator.synthetic_prices import synthetic_prices

_ROUNDS, _EARLY, _PEAK_HOUR, _POSITIONS = 600, 250, 20, 40
_WITH_SUPPORT = ("adaptive-tw", "thompson-whittle", "local-global-ucb-tw", "exp4")
_WATERFALL = {
    "TW": "thompson-whittle",
    "adaptive trust": "adaptive-tw",
    "graph prior": "adaptive-tw+support",
    "pooling (ours)": "pooled-whittle",
}


def run(study: Study) -> None:
    if study.only_policies:
        raise InputError("--policy does not apply to real-world, whose waterfall needs each of its policies")
    prices = study.prices or synthetic_prices(study.first_seed, days=31)
    study, with_types = replace(study, prices=prices), study.site_model is SiteModel.CYCLIC
    peak = np.array([at for at in range(len(prices)) if prices.local(at).hour == _PEAK_HOUR], int)
    settings = [study.from_file(file, _ROUNDS, intervals=peak) for file in study.fleet_files]
    settings = settings or [study.from_jobs(8, 3, _POSITIONS, _ROUNDS, intervals=peak, with_types=with_types)]
    players = {name: make_policy(name) for name in ("pooled-whittle", *_WITH_SUPPORT, "state-thompson", "largest-load")}
    results = play_all(
        settings, players | {f"{name}+support": make_policy(name, prior="support") for name in _WITH_SUPPORT}
    )

    checkpoints, sections = sorted({min(_EARLY, settings[0].rounds), settings[0].rounds}), []
    for number, result in enumerate(results, start=1):
        suffix, name = f"-{number}" if len(results) > 1 else "", result.setting.name
        sections += [
            Section(
                f"The waterfall: {name}",
                "Dollars for each MWh that the oracle cuts, so that all policies share one denominator. The plot shows"
                " standard deviations over seeds, and the table 95% confidence intervals.",
                {f"waterfall{suffix}": _waterfall(result, checkpoints)},
                _steps_table(result, checkpoints),
            ),
            Section(
                f"With and without support: {name}",
                "State Thompson, largest-load, pooled-whittle and the oracle use no uploaded"
                " prior, so it cannot change them."
                " The paper finds that support helps every Thompson-based policy.",
                {f"support{suffix}": _support(result)},
                _support_table(result),
            ),
        ]
    notes = [
        *study.notes(),
        f"The {len(peak):,} intervals from 8 to 9 pm in {prices.timezone} are played in order, and repeated as needed.",
    ]
    if with_types and not study.fleet_files:
        notes += [
            f"Assumed: half the sites run {kind.name}, which multiplies savings by {kind.saving_multiplier:g} and delay"
            f" costs by {kind.delay_multiplier:g}. No site changes type."
            for kind in TRAINING_AND_INFERENCE
        ]
    rows = [
        result.row(player, at) | {"dollars_per_mwh": float(_per_mwh(result, player, at).mean())}
        for result in results
        for player in result.records
        for at in checkpoints
    ]
    study.publish("Real-world run", notes, sections + economics_sections(study, results), rows)


def _per_mwh(result: Result, player: str, rounds: int) -> FloatArray:
    oracle_mwh = np.array([record.saved_kwh[:rounds].sum() for record in result.records[ORACLE]]) / KWH_PER_MWH
    return ratio(result.earned(player)[:, rounds - 1], oracle_mwh, np.nan)


def _steps(result: Result, rounds: int) -> dict[str, FloatArray]:
    levels = [_per_mwh(result, player, rounds) for player in _WATERFALL.values()]
    return dict(zip(_WATERFALL, (after - before for before, after in pairwise([0 * levels[0], *levels])), strict=True))


def _steps_table(result: Result, checkpoints: list[int]) -> Grid:
    steps = [_steps(result, at) for at in checkpoints]
    rows = [
        [
            name,
            *(with_interval(each[name], ".3f" if name == "TW" else "+.3f") for each in steps),
            figure_of(paper.WATERFALL_PER_MWH.get(name), "+.3f"),
        ]
        for name in _WATERFALL
    ]
    oracle = [ORACLE, *(with_interval(_per_mwh(result, ORACLE, at), ".3f") for at in checkpoints), "–"]
    return Grid(["$/MWh", *(f"{at} rounds" for at in checkpoints), "paper, 600 rounds"], [*rows, oracle])


def _waterfall(result: Result, checkpoints: list[int]) -> Figure:
    figure, all_axes = plots.panels(1, len(checkpoints), height=3.8)
    for axes, at in zip(all_axes, checkpoints, strict=True):
        steps = _steps(result, at)
        heights = np.nan_to_num([each.mean() for each in steps.values()])
        errors, tops = np.nan_to_num([spread(each) for each in steps.values()]), np.cumsum(heights)
        colours = [plots.BASELINE, plots.REFINED, plots.REFINED, plots.OURS]
        axes.bar(
            list(steps), heights, bottom=tops - heights, yerr=errors, color=colours, error_kw={"lw": 0.8, "capsize": 3}
        )
        for column, (height, top, error) in enumerate(zip(heights, tops, errors, strict=True)):
            label = f"{height:+.3f}" if column else f"{height:.2f}"
            axes.annotate(
                label,
                (column, max(top + error, top - height * bool(column))),
                (0, 3),
                textcoords="offset points",
                ha="center",
            )
        oracle = float(np.nan_to_num(_per_mwh(result, ORACLE, at).mean()))
        axes.axhline(oracle, color=plots.INK, linewidth=0.8, linestyle="--")
        low, high = (tops - errors).min(), max(oracle, (tops + errors).max())
        axes.set_ylim(low - 0.2 * (high - low) - 0.01, high + 0.15 * (high - low) + 0.01)
        axes.set_title(f"{at} rounds, $/MWh (dashed: the oracle)")
        axes.grid(axis="x", visible=False)
    return figure


def _support_table(result: Result) -> Grid:
    def row(player: str) -> list[str]:
        without = result.percent(player)
        if player not in _WITH_SUPPORT:
            return [player, with_interval(without), "the same", "–"]
        supported = result.percent(f"{player}+support")
        return [player, with_interval(without), with_interval(supported), with_interval(supported - without, "+.1f")]

    return Grid(
        ["% of the oracle", "without", "with support", "gain"], [row(p) for p in result.players if "+" not in p]
    )


def _support(result: Result) -> Figure:
    figure, (axes,) = plots.panels(height=3.8)
    players = sorted(result.players, key=lambda player: result.players.index(player.partition("+")[0]))
    percents = [result.percent(player) for player in players]
    plots.bars(axes, players, [each.mean() for each in percents], [spread(each) for each in percents])
    axes.set_title(f"Percent of the oracle after {result.setting.rounds} rounds")
    return figure
