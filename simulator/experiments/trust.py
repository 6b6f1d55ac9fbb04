"""Whether the meter finds liars out, and what that costs an honest fleet."""

from dataclasses import replace
from typing import Any

import numpy as np

from app.bandit.arrays import FloatArray, Records
from app.bandit.policies import DEFAULT_POLICY
from app.clock import HOUR_US
from app.metering.verifying import Rule
from simulator.experiments.study import Study, half_width, on_all_cores, with_interval
from simulator.metering import Metering
from simulator.play import Game
from simulator.play_on_terms import play_on_terms
from simulator.reports import plots
from simulator.reports.page import Grid, Section, figure_of
from simulator.sites.metered import ASSUMPTIONS, LIARS_CLAIM, LIARS_CUT, MeteredFleet, metered_fleet
from simulator.terms import Terms, Whims

_SITES, _BUDGET, _CALLS, _HOURS_APART, _CALL_HOURS = 8, 3, 30, 48, (16, 17)
_FIRST_US = 486_000 * HOUR_US  # a midnight in 2025
CASES = ("three liars", "one inflates by a third", "the best turns dishonest half-way", "all honest")


def fleet_of(load: Records, case: str, calls: int, seed: int) -> MeteredFleet:
    fleet = metered_fleet(load, _SITES, calls * _HOURS_APART, 1.0, seed, liars=3 * (case == CASES[0]))
    cut, claim, by_size = fleet.cut_share.copy(), fleet.claim_share.copy(), np.argsort(-fleet.cut_kwh.sum(axis=0))
    if case == CASES[1]:  # the one that this would lift among those called
        claim[:, by_size[_BUDGET + 1]] *= 4 / 3
    if case == CASES[2]:
        cut[len(cut) // 2 :, by_size[0]], claim[len(cut) // 2 :, by_size[0]] = LIARS_CUT, LIARS_CLAIM
    return replace(fleet, cut_share=cut, claim_share=claim)


def play_case(fleet: MeteredFleet, seed: int, *, learns: bool) -> tuple[FloatArray, FloatArray, float]:
    """Return each call's delivery and the best three's, and the share of their claims that the dishonest are paid."""
    shape = fleet.load_kw.shape
    is_call = np.isin(np.arange(shape[0]) % _HOURS_APART, _CALL_HOURS)
    game = Game(fleet, np.tile(100.0 * is_call[:, None], _SITES), _BUDGET, seed, call_above_per_mwh=0)
    starts_us = _FIRST_US + HOUR_US * np.arange(shape[0])
    terms = Terms(
        starts_us,
        HOUR_US,
        "UTC",
        [None] * _SITES,
        Whims.none(shape),
        np.zeros(shape, bool),
        observes_between_calls=False,
    )
    metering = Metering(fleet, Rule("fitted"), starts_us, HOUR_US, "UTC", teaches=learns)
    record, lies = (
        play_on_terms(game, terms, DEFAULT_POLICY, None, metering),
        (fleet.claim_share > fleet.cut_share).any(axis=0),
    )
    delivered_kwh, able_kwh = (
        each[is_call].reshape(-1, len(_CALL_HOURS), _SITES).sum(axis=1) for each in (record.saved_kwh, fleet.cut_kwh)
    )
    claimed = 0.1 * record.reported_kwh[:, lies].sum()
    paid = float(metering.payments[lies].sum() / claimed) if claimed else np.nan
    return delivered_kwh.sum(axis=1), np.sort(able_kwh, axis=1)[:, -_BUDGET:].sum(axis=1), paid


def _both_ways(load: Records, case: str, calls: int, seed: int) -> list[tuple[FloatArray, FloatArray, float]]:
    return [play_case(fleet_of(load, case, calls, seed), seed, learns=learns) for learns in (False, True)]


def run(study: Study) -> None:
    (load, source), calls, seeds = (
        study.load_spans(),
        study.rounds or _CALLS,
        range(study.first_seed, study.first_seed + study.seeds),
    )
    played = iter(on_all_cores(_both_ways, [(load, case, calls, seed) for case in CASES for seed in seeds], "Playing"))
    figure, panels = plots.panels(1, len(CASES), sharey=True)
    rows: list[dict[str, Any]] = []
    table = []
    for case, axes in zip(CASES, panels, strict=True):
        table.append([case])
        for way, colour, games in zip(
            ("on trust", "with the meter"),
            (plots.PLAIN, plots.OURS),
            zip(*(next(played) for _ in seeds), strict=True),
            strict=True,
        ):
            delivered, best, paid = map(np.array, zip(*games, strict=True))
            percent = 100 * delivered[:, calls // 2 :].sum(axis=1) / best[:, calls // 2 :].sum(axis=1)
            paid = 100 * paid[~np.isnan(paid)]
            axes.plot(np.arange(1, calls + 1), 100 * delivered.sum(axis=0) / best.sum(axis=0), color=colour, label=way)
            rows.append(
                {"case": case, "policy": way, "percent_of_best": float(percent.mean()), "ci95": half_width(percent)}
            )
            table[-1].append(with_interval(percent))
        rows[-1]["percent_of_claims_paid"] = float(paid.mean()) if len(paid) else np.nan
        table[-1].append(
            f"{figure_of(float(paid.mean()))}, at most {figure_of(float(paid.max()))}" if len(paid) else "–"
        )
        axes.set_title(case)
        axes.set_xlabel("call")
    panels[0].set_ylabel("delivery, % of the best three's")
    panels[0].legend()
    notes = [
        f"{_SITES} sites on stretches of {source}, in {study.seeds} draws. Three are called for two hours every other"
        f" day, {calls} times, and meters are read each night. Delivery is that of the later half of the calls.",
        ASSUMPTIONS,
    ]
    header = ["delivery, % of the best three's", "on trust", "with the meter", "% of false claims paid"]
    study.publish(
        "Whose word to trust", notes, [Section("Delivery", plots={"delivery": figure}, table=Grid(header, table))], rows
    )
