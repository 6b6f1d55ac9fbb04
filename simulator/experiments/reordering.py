"""What is left of the paper's savings when the jobs that a call reorders really run later."""

from dataclasses import replace

import numpy as np

from app.files.errors import InputError
from simulator.experiments.study import Study, economics_table, every_policy, play_all
from simulator.play import Yardstick
from simulator.reports import plots
from simulator.reports.page import Section
from simulator.sites.building import SiteModel
from simulator.synthetic_prices import synthetic_prices

_DAYS, _PEAK_SHARE = 7, 0.1


def run(study: Study) -> None:
    if study.fleet_files:
        raise InputError("--fleets does not apply to economics, whose sites need jobs to defer")
    prices = study.prices or synthetic_prices(study.first_seed, _DAYS)
    study = replace(study, prices=prices, site_model=SiteModel.BACKLOG)
    week = prices.complete(prices.first_days(_DAYS), prices.columns_for(8))
    always = replace(study.from_jobs(8, 3, 8, len(week)), name="every interval")
    threshold = float(np.quantile(always.games[0].prices_per_mwh.max(axis=1), 1 - _PEAK_SHARE))
    peaks = replace(
        always, name="price peaks only", games=[replace(g, call_above_per_mwh=threshold) for g in always.games]
    )
    policies = {name: policy for name, policy in every_policy().items() if "+" not in name}
    results = play_all([always, peaks], {**study.chosen(policies), "never": Yardstick.NEVER})

    sections = []
    for result in results:
        figure, (axes,) = plots.panels(height=1.2 + 0.3 * len(result.records))
        rows, places = [result.row(player) for player in result.records], np.arange(len(result.records))
        for shift, name, colour in ((-0.2, "gross", plots.PLAIN), (0.2, "net", plots.OURS)):
            axes.barh(places + shift, [row[f"{name}_dollars"] for row in rows], 0.4, color=colour, label=name)
        axes.set_yticks(places, list(result.records))
        axes.invert_yaxis()
        axes.set_title("Dollars over the run")
        axes.xaxis.set_major_formatter("{x:,.0f}")
        axes.legend()
        name = result.setting.name
        sections.append(
            Section(f"Calling in {name}", plots={name.replace(" ", "-"): figure}, table=economics_table(result))
        )
    notes = [
        *study.notes(),
        f"8 sites, a budget of 3 and {always.rounds:,} rounds. Price peaks are the"
        f" intervals above ${threshold:,.2f}/MWh, the"
        f" dearest {_PEAK_SHARE:.0%} in hindsight.",
        "Gross is the paper's reward for what sites report. Net is the fall in their bills against never being called,"
        " with deferred jobs at the price at which they ran, less delay costs.",
        "Assumed: interactive jobs may start 1 hour late, and others 4. The oracle"
        " sees only each site's present saving.",
    ]
    study.publish(
        "Gross and net", notes, sections, [result.row(player) for result in results for player in result.records]
    )
