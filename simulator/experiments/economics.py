"""Gross, verified and net dollars at sites with a real load, with and without holding back."""

from typing import Any

import numpy as np

from app.bandit.policies import DEFAULT_POLICY, Policy
from app.metering.verifying import Rule
from simulator.experiments import reordering
from simulator.experiments.months import Month, months_of
from simulator.experiments.study import Study, every_policy, on_all_cores
from simulator.experiments.timing import CONTRACTS
from simulator.hindsight import hindsight_dollars
from simulator.metering import Metering
from simulator.play import Game
from simulator.play_on_terms import play_on_terms
from simulator.reports import plots
from simulator.reports.page import Grid, Section, dollars
from simulator.sites.building import SiteModel
from simulator.sites.metered import ASSUMPTIONS, MeteredFleet, metered_fleet

_SITES, _CONTRACT = 8, "weekly"
_KINDS = ("gross", "verified", "net")


def _dollars(month: Month, fleet: MeteredFleet, policy: Policy | None, holds_back: bool) -> dict[str, float]:
    """With no policy, return the hindsight optimum."""
    zones = np.resize(month.zones, _SITES).tolist()
    game, terms = Game(fleet, month.per_mwh(zones), _SITES, seed=0), month.terms([CONTRACTS[_CONTRACT]] * _SITES)
    if policy is None:
        optima = hindsight_dollars(game, terms)
        return {
            "gross_dollars": np.nan if optima is None else float(optima.sum()),
            "verified_dollars": np.nan,
            "net_dollars": np.nan,
        }
    metering = Metering(fleet, Rule("fitted"), terms.starts_us, terms.length_us, terms.timezone)
    record = play_on_terms(game, terms, policy, month.market(zones) if holds_back else None, metering)
    return {
        "gross_dollars": float(record.reward.sum()),
        "verified_dollars": float(metering.payments.sum()),
        "net_dollars": record.net_dollars,
        "missed_deadlines": record.missed_deadlines,
    }


def run(study: Study) -> None:
    if study.site_model is SiteModel.BACKLOG or study.fleet_files or study.jobs.source != "synthetic jobs":
        return reordering.run(study)
    (load, source), months, tasks = study.load_spans(), months_of(study), dict[tuple[str, str], tuple[Any, ...]]()
    policies = study.chosen(every_policy()) if study.only_policies else {DEFAULT_POLICY.name: DEFAULT_POLICY}
    for month in months:
        hours, delay_cost = month.real_time.interval_minutes / 60, study.design.delay_cost_per_mwh
        fleet = metered_fleet(load, _SITES, len(month.intervals), hours, study.first_seed, 0, delay_cost)
        for name, policy in policies.items():
            tasks[month.name, f"{name}, calling at once"] = month, fleet, policy, False
            tasks[month.name, f"{name}, holding back"] = month, fleet, policy, True
        tasks[month.name, "hindsight optimum"] = month, fleet, None, False
    results = on_all_cores(_dollars, list(tasks.values()), "Playing")
    rows: list[dict[str, Any]] = [
        {"month": month, "policy": name, **result} for (month, name), result in zip(tasks, results, strict=True)
    ]

    figure, (axes,) = plots.panels(height=1.2 + 0.45 * len(rows))
    for shift, kind, colour in zip((-0.27, 0, 0.27), _KINDS, (plots.PLAIN, plots.BASELINE, plots.OURS), strict=True):
        axes.barh(
            np.arange(len(rows)) + shift, [row[f"{kind}_dollars"] for row in rows], 0.27, color=colour, label=kind
        )
    axes.set_yticks(range(len(rows)), [f"{row['month']}: {row['policy']}" for row in rows])
    axes.invert_yaxis()
    axes.xaxis.set_major_formatter("${x:,.0f}")
    axes.legend()
    table = [[row["month"], row["policy"], *(dollars(row[f"{kind}_dollars"]) for kind in _KINDS)] for row in rows]
    notes = [
        f"{_SITES} honest sites on stretches of {source}, at {' and '.join(months[0].zones)}, under the {_CONTRACT}"
        f" contract.",
        ASSUMPTIONS,
        f"Gross is the cut at its price, less ${study.design.delay_cost_per_mwh:g} a MWh of delay. Verified is what the"
        " fitted baseline pays. Net is the fall in the sites' bills, with deferred work at the price at which it"
        " ran, less delay.",
    ]
    sections = [Section("Dollars", plots={"dollars": figure}, table=Grid(["month", "policy", *_KINDS], table))]
    return study.publish("Gross, verified and net", notes, sections, rows)
