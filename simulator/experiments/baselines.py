"""Each baseline's error on a load with no calls, and what a site gains by raising its load once it is told."""

from contextlib import suppress
from typing import Any

import numpy as np

from app.bandit.arrays import Records
from app.clock import DAY_US, HOUR_US
from app.files.errors import InputError
from app.metering.baselines import METHODS
from app.metering.history import Lacking
from app.metering.verifying import CALL, Meter, Rule
from simulator.experiments.study import Study
from simulator.reports import plots
from simulator.reports.page import Grid, Section, figure_of

_FROM_HOUR, _HOURS, _FIRST_DAYS = 16, 3, 21
_NOTICE_US, _RAISED = 4 * HOUR_US, 1.2
_COLUMNS = {
    "rrmse": "error, %",
    "bias": "bias, %",
    "within_90": "% within the 90% interval",
    "gain": "gain from raising, %",
}


def measure(load: Records, method: str, most_days: int | None = None) -> dict[str, Any]:
    alive, no_calls, days = load[load["value"] != 0], np.empty(0, CALL), []
    meter, rule = Meter(load, no_calls, "UTC"), Rule(method, firm_kw=float(np.median(alive["value"])))
    first_day, last_day = int(alive["starts_us"][0] // DAY_US), int(alive["ends_us"][-1] // DAY_US)
    for day in range(first_day + min(_FIRST_DAYS, (last_day - first_day) // 2), last_day)[:most_days]:
        starts_us, raised = day * DAY_US + _FROM_HOUR * HOUR_US, load.copy()
        raised["value"][(load["starts_us"] >= starts_us - _NOTICE_US) & (load["starts_us"] < starts_us)] *= _RAISED
        with suppress(Lacking):
            if np.is_busday(np.datetime64(day, "D")):
                found = meter.verify(rule, starts_us, starts_us, _HOURS, HOUR_US)
                honest, gamed = (
                    each.compare(rule, starts_us - _NOTICE_US, starts_us, _HOURS, HOUR_US).verified_kwh.mean()
                    for each in (meter, Meter(raised, no_calls, "UTC"))
                )
                days.append((*found.verified_kwh, found.metered_kwh[:_HOURS].mean(), found.sd_kwh, gamed - honest))
    if not days:
        raise InputError(f"--meter: it is too short to try {method}")
    errors_kw, (load_kw, sd_kwh, gain_kw) = np.array(days)[:, :_HOURS], np.array(days)[:, _HOURS:].T
    return {
        "method": method,
        "days": len(days),
        "rrmse": float(100 * np.sqrt(np.mean(errors_kw**2)) / load_kw.mean()),
        "bias": float(100 * errors_kw.mean() / load_kw.mean()),
        "within_90": float(100 * np.mean(np.abs(errors_kw.sum(axis=1)) <= 1.645 * sd_kwh)) if sd_kwh.any() else np.nan,
        "gain": float(100 * gain_kw.mean() / load_kw.mean()),
    }


def run(study: Study) -> None:
    load, source = study.load_spans()
    rows = [measure(load[load["series"] == 0], method, study.rounds) for method in METHODS]
    figure, (axes,) = plots.panels()
    plots.bars(axes, list(METHODS), [row["rrmse"] for row in rows], [0.0] * len(rows))
    axes.set_title("Root mean square error of hourly means, % of the load")
    table = Grid(
        ["method", "days", *_COLUMNS.values()],
        [[row["method"], str(row["days"]), *(figure_of(row[name]) for name in _COLUMNS)] for row in rows],
    )
    notes = [
        f"A pretend call from 16:00 to 19:00 UTC on each weekday of {source}. The firm level is the median load.",
        "The gain is that of a site which is told four hours ahead and draws a fifth more until the call, in percent"
        " of its load.",
    ]
    study.publish("Baselines", notes, [Section("Errors", plots={"errors": figure}, table=table)], rows)
