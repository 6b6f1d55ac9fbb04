"""What the experiments share: their inputs, playing many games on all cores, and the statistics."""

import multiprocessing
import os
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from app.bandit.arrays import FloatArray, IntArray, Records, ratio
from app.bandit.policies import POLICIES, Policy, make_policy
from app.bandit.warmup import warm_up
from app.files.errors import InputError
from app.files.meters.series import Readings
from app.files.prices.series import Prices
from simulator.jobs import Jobs
from simulator.play import Game, Record, Yardstick, flat_prices, play
from simulator.readers.fleets import FleetFile
from simulator.reports.page import Grid, Section, dollars, figure_of, write_csv, write_report
from simulator.sites.base import Fleet
from simulator.sites.building import SiteModel, build_fleet, describe_assumptions
from simulator.sites.metered import synthetic_load
from simulator.sites.queue import SiteDesign
from simulator.terminal import out, print_table, progress

Players = Mapping[str, Policy | Yardstick]
ORACLE = "oracle"


def every_policy() -> dict[str, Policy]:
    """Return each policy with its defaults, and Adaptive-TW with each prior."""
    priors = {
        f"adaptive-tw+{prior}": make_policy("adaptive-tw", prior=prior)
        for prior in ("offline", "support", "gated", "beta-gated")
    }
    plain = {name: make_policy(name) for name in POLICIES}
    return {**{name: plain[name] for name in ("pooled-whittle", "adaptive-tw")}, **priors, **plain}


@dataclass(frozen=True)
class Setting:
    """One kind of fleet, with a game for each seed."""

    name: str
    games: Sequence[Game]
    noise: float = 0.0

    @property
    def states(self) -> int:
        return self.games[0].fleet.space.size

    @property
    def rounds(self) -> int:
        return len(self.games[0].prices_per_mwh)


@dataclass(frozen=True)
class Study:
    """The user's inputs to an experiment."""

    folder: Path
    jobs: Jobs
    prices: Prices | None = None
    fleet_files: Sequence[FleetFile] = ()
    seeds: int = 10
    runs: int = 1
    rounds: int | None = None
    """In place of the experiment's own."""
    first_seed: int = 0
    only_policies: Sequence[str] = ()
    site_model: SiteModel = SiteModel.CYCLIC
    design: SiteDesign = field(default_factory=SiteDesign)
    day_ahead: Prices | None = None
    locations: Sequence[str] = ()
    load: Readings | None = None

    def load_spans(self) -> tuple[Records, str]:
        """Return the load of metered sites, and what it is."""
        return (
            (self.load.spans, self.load.source) if self.load else (synthetic_load(self.first_seed), "a synthetic load")
        )

    def chosen(self, players: Players) -> Players:
        if unknown := set(self.only_policies) - set(players):
            raise InputError(f"--policy: this experiment has no {unknown.pop()!r}; it has {', '.join(players)}")
        return {name: each for name, each in players.items() if name in (self.only_policies or players)}

    def setting(
        self,
        name: str,
        fleet_for: Callable[[int], Fleet],
        budget: int,
        rounds: int,
        noise: float = 0.0,
        intervals: IntArray | None = None,
    ) -> Setting:
        """Play each of ``seeds`` fleets ``runs`` times, on the price file's ``intervals`` or at a flat price."""
        rounds, games = self.rounds or rounds, []
        for seed in range(self.seeds):
            fleet = fleet_for(self.first_seed + seed)
            prices = flat_prices(rounds, len(fleet.capacity_kw))
            if self.prices is not None:
                columns = self.prices.columns_for(len(fleet.capacity_kw))
                usable = self.prices.complete(np.arange(len(self.prices)) if intervals is None else intervals, columns)
                if not len(usable):
                    raise InputError(
                        f"{self.prices.source}: no interval that this experiment needs has a price for every site"
                    )
                prices = self.prices.per_mwh[np.ix_(np.resize(usable, rounds), columns)]
            games += [Game(fleet, prices, budget, 1000 * (self.first_seed + seed) + run) for run in range(self.runs)]
        return Setting(name, games, noise)

    def from_file(self, file: FleetFile, rounds: int, noise: float = 0.0, intervals: IntArray | None = None) -> Setting:
        def fleet_for(seed: int) -> Fleet:
            return replace(file.fleets[seed % len(file.fleets)], misreport_rate=noise)

        return self.setting(file.name, fleet_for, file.budget, rounds, noise, intervals)

    def from_jobs(
        self,
        sites: int,
        budget: int,
        positions: int,
        rounds: int,
        noise: float = 0.0,
        intervals: IntArray | None = None,
        *,
        with_types: bool = False,
    ) -> Setting:
        design, hours = (
            replace(self.design, positions=positions),
            self.prices.interval_minutes / 60 if self.prices else 1.0,
        )

        def fleet_for(seed: int) -> Fleet:
            return build_fleet(
                self.jobs,
                sites,
                design,
                hours,
                seed,
                model=self.site_model,
                with_types=with_types,
                misreport_rate=noise,
            )

        return self.setting(
            f"{self.site_model}-{positions * (1 + with_types)}", fleet_for, budget, rounds, noise, intervals
        )

    def notes(self) -> list[str]:
        if self.fleet_files:
            fleets = [f"Fleets are from {', '.join(file.name for file in self.fleet_files)}."]
        else:
            fleets = describe_assumptions(self.jobs, self.design, self.site_model)
        prices = (
            f"Prices are from {self.prices.source}, by location." if self.prices else "The price is a flat $30/MWh."
        )
        if self.prices and np.isnan(self.prices.per_mwh).any():
            prices += " Intervals in which a site has no price are left out."
        return [
            f"Seeds: {self.seeds}. Runs of each: {self.runs}. Every policy meets the same random draws.",
            *fleets,
            prices,
        ]

    def publish(
        self, title: str, notes: Sequence[str], sections: Sequence[Section], rows: Sequence[Mapping[str, Any]]
    ) -> None:
        write_csv(self.folder / "results.csv", rows)
        report = write_report(self.folder, title, notes, sections)
        if headline := next((section.table for section in sections if section.table), None):
            print_table(headline.header, headline.rows)
        out.print(f"Report: {report}")


@dataclass(frozen=True)
class Result:
    """Every player's records in one setting, by game."""

    setting: Setting
    records: Mapping[str, Sequence[Record]]

    @property
    def players(self) -> list[str]:
        return [name for name in self.records if name != ORACLE]

    def earned(self, player: str) -> FloatArray:
        """Return the reward so far, by game and round."""
        return np.cumsum([record.reward for record in self.records[player]], axis=1)

    def percent(self, player: str, rounds: int | None = None) -> FloatArray:
        """Return each game's reward as a percentage of the oracle's in its own run."""
        last = (rounds or self.setting.rounds) - 1
        return ratio(100 * self.earned(player)[:, last], self.earned(ORACLE)[:, last], np.nan)

    def row(self, player: str, rounds: int | None = None) -> dict[str, Any]:
        percent, setting = self.percent(player, rounds), self.setting
        row = {
            "setting": setting.name,
            "states": setting.states,
            "noise": setting.noise,
            "policy": player,
            "rounds": rounds or setting.rounds,
            "games": len(percent),
            "percent_of_oracle": float(percent.mean()),
            "sd": spread(percent),
            "ci95": half_width(percent),
        }
        if row["rounds"] == setting.rounds:
            records = self.records[player]
            row["gross_dollars"] = float(self.earned(player)[:, -1].mean())
            row["net_dollars"] = float(np.mean([record.net_dollars for record in records]))
            row["missed_deadlines"] = float(np.mean([record.missed_deadlines for record in records]))
        return row


def spread(values: FloatArray) -> float:
    return float(values.std(ddof=1)) if len(values) > 1 else np.nan


def half_width(values: FloatArray) -> float:
    """Return half the width of the mean's 95% confidence interval."""
    from scipy import stats

    return (
        float(stats.t.ppf(0.975, len(values) - 1) * spread(values) / len(values) ** 0.5) if len(values) > 1 else np.nan
    )


def with_interval(values: FloatArray, form: str = ".1f") -> str:
    return f"{figure_of(float(values.mean()), form)} ± {figure_of(half_width(values), form.lstrip('+'))}"


def paired_p_value(first: FloatArray, second: FloatArray) -> float:
    """Return the two-sided p-value of a paired t-test, or NaN where the differences do not vary."""
    from scipy import stats

    return float(stats.ttest_rel(first, second).pvalue) if spread(first - second) > 1e-9 else np.nan


def economics_table(result: Result) -> Grid:
    rows = [
        [
            player,
            dollars(float(result.earned(player)[:, -1].mean())),
            dollars(float((net := np.array([record.net_dollars for record in records])).mean())),
            figure_of(half_width(net), ",.0f"),
            f"{np.mean([record.missed_deadlines for record in records]):,.0f}",
        ]
        for player, records in result.records.items()
    ]
    return Grid(["policy", "gross", "net", "± 95%", "missed deadlines"], rows)


def economics_sections(study: Study, results: Sequence[Result]) -> list[Section]:
    if study.site_model is not SiteModel.BACKLOG:
        return []
    return [
        Section(f"Gross and net: {r.setting.name}, noise {r.setting.noise:g}", table=economics_table(r))
        for r in results
    ]


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def on_all_cores(work: Callable[..., Any], tasks: Sequence[tuple[Any, ...]], description: str) -> list[Any]:
    """Return ``work(*task)`` for each task, in order."""
    warm_up()  # here, so that the workers find the kernels in numba's cache
    if (workers := min(usable_cores(), len(tasks), 8)) < 2:
        return [work(*task) for task in progress(tasks, len(tasks), description)]
    os.environ.update(NUMBA_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
    pool = ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"))
    try:
        futures = [pool.submit(work, *task) for task in tasks]
        for future in progress(as_completed(futures), len(futures), description):
            future.result()
        return [future.result() for future in futures]
    finally:
        pool.shutdown(cancel_futures=True)


def play_all(settings: Sequence[Setting], players: Players, checkpoints: Sequence[int] = ()) -> list[Result]:
    everyone: dict[str, Policy | Yardstick] = {**players, ORACLE: Yardstick.ORACLE}
    tasks = [
        (game, player, checkpoints) for setting in settings for player in everyone.values() for game in setting.games
    ]
    records = iter(on_all_cores(play, tasks, "Playing"))
    return [
        Result(setting, {name: [next(records) for _ in setting.games] for name in everyone}) for setting in settings
    ]
