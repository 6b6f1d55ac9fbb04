"""A replay's table, ``summary.json`` and ``report.html``."""

import json
from collections.abc import Callable
from pathlib import Path

import matplotlib.dates
import numpy as np
from matplotlib.figure import Figure

from app.bandit.arrays import ratio
from app.bandit.policies import make_policy
from app.bandit.savings import reward_dollars
from simulator import terminal
from simulator.hindsight import hindsight_dollars
from simulator.play import Record, Yardstick, play
from simulator.play_on_terms import play_on_terms
from simulator.replay.plan import Plan
from simulator.replay.running import Played
from simulator.reports import plots
from simulator.reports.page import Grid, Section, dollars, figure_of, write_report
from simulator.sites.building import SiteModel

_MOST_ZONES_DRAWN, _MOST_SITES_PRINTED = 8, 12


def sum_up(plan: Plan, played: Played, folder: Path) -> None:
    terms, market = plan.terms(played.booked), plan.market if plan.hold_back else None
    rivals: dict[str, Callable[[], Record]] = {
        "calling at once": lambda: play_on_terms(plan.game, terms, plan.policy, None, plan.metering()),
        "oracle": lambda: play_on_terms(plan.game, terms, Yardstick.ORACLE, market),
        "largest-load": lambda: play_on_terms(plan.game, terms, make_policy("largest-load"), market),
    }
    if not market:
        del rivals["calling at once"]
    records = {f"{plan.policy.name}, live": played.record}
    records |= {name: rivals[name]() for name in terminal.progress(rivals, len(rivals), "Playing the rivals")}
    hindsight = None if (optima := hindsight_dollars(plan.game, terms)) is None else float(optima.sum())
    summary = {
        "program": plan.program,
        "rounds": len(plan.intervals),
        "activations": played.activations,
        "saved_kwh": played.saved_kwh,
        "reward": played.reward,
        "oracle_reward": float(records["oracle"].reward.sum()),
        "largest_load_reward": float(records["largest-load"].reward.sum()),
        "policy": plan.policy.name,
        "declined": int(played.declined.sum()),
        "reports": len(played.reports),
        "site_model": plan.site_model.value,
        "jobs": plan.jobs.source,
        "prices": plan.prices.source,
    }
    notes = plan.notes()
    if plan.site_model is SiteModel.BACKLOG:
        records["never"] = play(plan.game, Yardstick.NEVER)
        summary |= {"net_reward": played.record.net_dollars, "missed_deadlines": played.record.missed_deadlines}
        notes.append(
            "Net dollars count deferred work at the price at which it ran. The oracle"
            " sees only each site's present saving."
        )
    if plan.site_model is SiteModel.METERED:
        summary["net_reward"] = played.record.net_dollars
        notes.append("The table counts what sites really cut. Net counts deferred work at the price at which it ran.")
    if played.statement:
        summary["payment"] = played.statement.total
    if market:
        notes.append("Every row but one holds calls back. The oracle knows the sites from inside, but no future price.")
    if hindsight is not None:
        summary["hindsight_reward"] = hindsight
        notes.append(
            "Hindsight knows every price and draw. It keeps contracts, but no budget or target, so it is a bound"
            " where those bind."
        )
    if event := played.event:
        least_kw = (
            played.record.saved_kwh[played.booked.any(axis=1)].sum(axis=1).min(initial=np.inf)
            / plan.game.fleet.interval_hours
        )
        notes.append(
            f"An event promised {event.target_kw / 1000:g} MW the day before, {event.probability:.0%} likely in its"
            f" weakest round, with {len(event.bookings)} bookings. Every row keeps them. The least delivered was"
            f" {least_kw / 1000:,.1f} MW."
        )
        terminal.note(notes[-1])
    (folder / "summary.json").write_text(json.dumps(summary, indent=2) + "\n", encoding="utf-8")

    totals = _totals(records, hindsight, plan.site_model)
    sections = [
        Section("Result", "All met the same sites, contracts, declines, prices and random draws.", table=totals),
        Section("Prices, calls and energy", plots={"timeline": _timeline(plan, played)}),
        Section("Learning curve", plots={"learning": _learning(records)}),
        Section("Sites", table=_sites(plan, played)),
    ]
    report = write_report(folder, f"Replay of {plan.program}", notes, sections)
    terminal.print_table(totals.header, totals.rows)
    if played.statement and plan.sites <= _MOST_SITES_PRINTED:
        terminal.print_table((by_site := _sites(plan, played)).header, by_site.rows)
    terminal.out.print(
        f"Program {plan.program}: {len(plan.intervals):,} rounds and {played.activations:,} activations."
        f" The server's settlement agrees.\nReport: {report}"
    )


def _totals(records: dict[str, Record], hindsight: float | None, model: SiteModel) -> Grid:
    more = {SiteModel.BACKLOG: ["net", "missed deadlines"], SiteModel.METERED: ["net"]}.get(model, [])
    best, yardstick = (records["oracle"].reward.sum(), "oracle") if hindsight is None else (hindsight, "hindsight")
    rows = [
        [
            name,
            f"{record.called.sum():,}",
            f"{record.saved_kwh.sum() / 1000:,.1f}",
            dollars(record.reward.sum()),
            figure_of(float(ratio(100 * record.reward.sum(), np.asarray(best), np.nan))),
            *[dollars(record.net_dollars), f"{record.missed_deadlines:,}"][: len(more)],
        ]
        for name, record in records.items()
    ]
    if hindsight is not None:
        rows.append(["hindsight optimum", "–", "–", dollars(hindsight), "100.0", *["–"] * len(more)])
    return Grid(["policy", "cuts", "MWh", "gross" if more else "reward", f"% of {yardstick}", *more], rows)


def _sites(plan: Plan, played: Played) -> Grid:
    record = played.record
    earned = reward_dollars(record.prices_per_mwh, record.saved_kwh, record.delay_cost).sum(axis=0)
    rows = [
        [site, zone, f"{record.called[:, at].sum():,}", f"{played.declined[:, at].sum():,}",
         f"{record.saved_kwh[:, at].sum() / 1000:,.1f}", dollars(earned[at])]
        for at, (site, zone) in enumerate(zip(plan.site_ids, plan.zones, strict=True))
    ]  # fmt: skip
    if played.statement:
        claimed = reward_dollars(record.prices_per_mwh, record.reported_kwh, record.delay_cost).sum(axis=0)
        rows = [
            [*row, dollars(each), dollars(line.payment)]
            for row, each, line in zip(rows, claimed.tolist(), played.statement.lines, strict=True)
        ]
        return Grid(["site", "location", "cuts", "declined", "MWh", "worth", "claimed", "paid on the meter"], rows)
    return Grid(["site", "location", "cuts", "declined", "MWh", "reward"], rows)


def _timeline(plan: Plan, played: Played) -> Figure:
    figure, (price, calls, energy) = plots.panels(3, height=7.5, sharex=True, height_ratios=[3, 2.4, 2])
    span = np.arange(plan.intervals[0], plan.intervals[-1] + 2)
    edges = matplotlib.dates.date2num([plan.prices.starts_at(interval) for interval in span])
    played_at = plan.intervals - span[0]

    drawn = list(dict.fromkeys(plan.columns))[:_MOST_ZONES_DRAWN]
    lines = [
        price.stairs(plan.prices.per_mwh[span[:-1], column], edges, baseline=None, linewidth=0.9) for column in drawn
    ]
    price.legend(
        lines, [plan.prices.locations[column][:28] for column in drawn], loc="upper left", bbox_to_anchor=(1, 1)
    )
    if np.abs(played.record.prices_per_mwh).max() > 15 * max(10.0, np.median(np.abs(played.record.prices_per_mwh))):
        price.set_yscale("symlog", linthresh=50)
        price.yaxis.set_major_formatter("{x:,.0f}")
    price.set_title("Price, $/MWh")

    status = np.full((plan.sites, len(span) - 1), np.nan)
    status[:, played_at] = np.where(played.record.called, 0, np.where(played.declined, 1, np.nan)).T
    colours = matplotlib.colors.ListedColormap([plots.OURS, plots.REFINED])
    calls.pcolormesh(edges, np.arange(plan.sites + 1) - 0.5, status, cmap=colours, vmin=0, vmax=1)
    labelled = range(0, plan.sites, -(-plan.sites // 12))
    calls.set_yticks(labelled, [plan.site_ids[at] for at in labelled])
    calls.invert_yaxis()
    calls.grid(visible=False)
    calls.set_title("Who was called" + (" (orange: declined)" if played.declined.any() else ""))

    cut_mw = np.zeros(len(span) - 1)
    cut_mw[played_at] = played.record.saved_kwh.sum(axis=1) / 1000 / plan.game.fleet.interval_hours
    energy.stairs(cut_mw, edges, fill=True, color=plots.OURS)
    energy.set_title("Load cut, MW")
    plots.date_axis(energy, plan.prices.timezone)
    energy.set_xlim(edges[0], edges[-1])
    return figure


def _learning(records: dict[str, Record]) -> Figure:
    figure, (total, share) = plots.panels(1, 2)
    earned = {name: np.cumsum(record.reward) for name, record in records.items() if name != "never"}
    plots.curves(total, earned)
    total.set_title("Reward so far")
    total.yaxis.set_major_formatter("${x:,.0f}")
    total.legend()
    plots.curves(share, {name: ratio(100 * running, earned["oracle"], np.nan) for name, running in earned.items()})
    share.set_title("Reward so far, % of the oracle's")
    return figure
