"""Our own policy: against its rivals, without each of its ideas in turn, and on sites that change."""

from collections.abc import Sequence
from dataclasses import replace
from typing import ClassVar

import numpy as np

from app.bandit.arrays import FloatArray
from app.bandit.gaussian import GaussianPrior, StateRewards
from app.bandit.policies import Policy, make_policy
from app.bandit.policies.pooled_whittle import PooledWhittle
from app.bandit.pooling import layout
from app.bandit.pooling.dynamics import MOVES_PRIOR, MovesPrior
from app.bandit.posterior import Posterior
from app.bandit.sightings import MISREPORT_RATES
from app.bandit.view import RoundView
from simulator.experiments import change
from simulator.experiments.study import Result, Setting, Study, play_all, with_interval
from simulator.reports import plots
from simulator.reports.page import Grid, Section
from simulator.sites import families

OURS = "pooled-whittle"
_RIVALS = ("adaptive-tw", "thompson-whittle", "largest-load")
_ROUNDS, _EARLY, _HALF_LIFE_ROUNDS = 500, 100, 50.0
Kind = tuple[families.Family, int, int, int, float]
"""Of fleet: its family, sites, budget, states and rate of misreports."""
_GENERATED: dict[str, Kind] = {
    "stepping": (families.stepping, 6, 1, 10, 0.0),
    "misreporting": (families.stepping, 6, 1, 30, 0.25),
    "rebound": (families.rebound, 9, 2, 7, 0.0),
    "scrambled": (families.scrambled, 6, 1, 7, 0.0),
    "uneven": (families.uneven, 12, 2, 12, 0.0),
    "memoryless": (families.memoryless, 5, 1, 12, 0.0),
    "proportional": (families.proportional, 6, 1, 20, 0.0),
}


class _WithoutSharedRewards(PooledWhittle):
    def _rewards(self, view: RoundView) -> tuple[FloatArray, FloatArray]:
        prior = GaussianPrior()
        reports = view.posterior.savings.cells["weight"] + prior.guess_reports
        usual = StateRewards(view, prior).mean + self.optimism * prior.reward_noise / np.sqrt(reports)
        return usual, usual[view.sites, view.state]


class _WithoutSharedMoves(PooledWhittle):
    moves_prior: ClassVar[MovesPrior] = replace(
        MOVES_PRIOR, strength=(1e-9,) * layout.OWN_STEP + MOVES_PRIOR.strength[layout.OWN_STEP :]
    )


class _WithoutPeculiarRows(PooledWhittle):
    moves_prior: ClassVar[MovesPrior] = replace(MOVES_PRIOR, peculiar_odds=0.0)


class _WithoutDoubtingStates(PooledWhittle):
    def _rate_odds(self, posterior: Posterior) -> FloatArray:
        return np.tile(MISREPORT_RATES == 0, (len(posterior), 1)).astype(float)


class _WithoutPlanning(PooledWhittle):
    def _discount(self, posterior: Posterior) -> float:
        return 0.0


ABLATIONS: dict[str, Policy] = {
    "without shared rewards": _WithoutSharedRewards(),
    "without shared moves": _WithoutSharedMoves(),
    "without peculiar rows": _WithoutPeculiarRows(),
    "without doubting states": _WithoutDoubtingStates(),
    "without planning": _WithoutPlanning(),
    "without optimism": PooledWhittle(optimism=0.0),
    "without probes": PooledWhittle(probe_after_visits=None),
    "without noticing changes": change.NeverForgetting(),
}


def generated(study: Study, name: str, kind: Kind, rounds: int) -> Setting:
    family, sites, budget, states, rate = kind
    return study.setting(
        name,
        lambda seed: replace(family(np.random.default_rng(seed), sites, states), misreport_rate=rate),
        budget,
        rounds,
        rate,
    )


def _shortened(setting: Setting, rounds: int) -> Setting:
    return replace(
        setting, games=[replace(game, prices_per_mwh=game.prices_per_mwh[:rounds]) for game in setting.games]
    )


def run(study: Study) -> None:
    settings = [study.from_file(file, _ROUNDS) for file in study.fleet_files] or [
        generated(study, name, kind, _ROUNDS) for name, kind in _GENERATED.items()
    ]
    rounds, forgetful = settings[0].rounds, f"{OURS}, half-life {_HALF_LIFE_ROUNDS:g}"
    checkpoints = sorted({min(_EARLY, rounds), rounds})
    policies = {name: make_policy(name) for name in (OURS, *_RIVALS)}
    chosen = study.chosen({**policies, **ABLATIONS, forgetful: PooledWhittle(half_life_rounds=_HALF_LIFE_ROUNDS)})

    results = play_all(settings, {name: policies[name] for name in policies if name in (OURS, *chosen)})
    rows = [result.row(player, at) for result in results for player in result.players for at in checkpoints]
    sections = [_comparison(results, checkpoints), _losses(results, checkpoints)]
    if ablations := {name: policy for name, policy in ABLATIONS.items() if name in chosen}:
        ablated = play_all([_shortened(setting, checkpoints[0]) for setting in settings], ablations)
        rows += [result.row(player) for result in ablated for player in result.players]
        sections.append(_ablation(results, ablated))
    if forgetful in chosen:
        changing = change.setting_of(study, "changing", rounds)
        (result,) = play_all(
            [changing], {OURS: policies[OURS], forgetful: chosen[forgetful], "adaptive-tw": policies["adaptive-tw"]}
        )
        rows += [result.row(player) for player in result.players]
        sections.append(change.section_of(result))
    draws, *fleets, prices = study.notes()
    fleets = fleets if study.fleet_files else ["The fleets are synthetic, of several shapes, sizes and scales."]
    study.publish("Pooling", [draws, *fleets, prices, "Every ± is a 95% confidence interval."], sections, rows)


def _comparison(results: Sequence[Result], checkpoints: Sequence[int]) -> Section:
    players = results[0].players
    cases = [(result, at) for result in results for at in checkpoints]
    labels = [f"{result.setting.name}, {at:,} rounds" for result, at in cases]
    figure, (axes,) = plots.panels(height=1 + 0.28 * len(cases))
    plots.heat_map(
        axes, np.array([[r.percent(player, at).mean() for player in players] for r, at in cases]), labels, players
    )
    rows = [
        [label, *(with_interval(r.percent(player, at)) for player in players)]
        for label, (r, at) in zip(labels, cases, strict=True)
    ]
    return Section("Percent of the oracle", plots={"comparison": figure}, table=Grid(["fleet", *players], rows))


def _losses(results: Sequence[Result], checkpoints: Sequence[int]) -> Section:
    rows = [
        [f"{result.setting.name}, {at:,} rounds", rival, with_interval(margin, "+.1f")]
        for result in results
        for at in checkpoints
        for rival in result.players
        if (margin := result.percent(OURS, at) - result.percent(rival, at)).mean() < 0
    ]
    return Section(
        "Where it loses",
        "" if rows else "No rival's mean was higher.",
        table=Grid(["fleet", "to", "points"], rows) if rows else None,
    )


def _ablation(results: Sequence[Result], ablated: Sequence[Result]) -> Section:
    rounds = ablated[0].setting.rounds
    rows = [
        [
            name,
            *(
                with_interval(part.percent(name) - whole.percent(OURS, rounds), "+.1f")
                for whole, part in zip(results, ablated, strict=True)
            ),
        ]
        for name in ablated[0].players
    ]
    text = f"The change in percent of the oracle after {rounds} rounds, on the same draws."
    return Section(
        "Each idea taken away", text, table=Grid(["variant", *(result.setting.name for result in results)], rows)
    )
