"""`flexcall-sim experiment`."""

from importlib import import_module
from pathlib import Path
from typing import Annotated, Literal

import typer

from app.files.errors import InputError
from app.files.options import UnitName
from simulator.commands import options as o
from simulator.jobs import synthetic_jobs
from simulator.readers.fleets import read_fleets
from simulator.sites.building import SiteModel
from simulator.sites.queue import SiteDesign

Name = Literal[
    "baseline",
    "stress",
    "real-world",
    "sweep",
    "pooling",
    "economics",
    "targets",
    "timing",
    "baselines",
    "trust",
    "change",
    "ideas",
]
_WITHOUT_JOBS = ("timing", "baselines", "trust", "economics", "change", "ideas")


def experiment(
    name: Annotated[Name, typer.Argument(help="The first four are the paper's.")],
    out: Annotated[Path | None, typer.Option(help="The folder to write to. The default is out/NAME.")] = None,
    fleets: Annotated[
        list[Path] | None, typer.Option(help="A file of fleets with known dynamics. Repeat for more.")
    ] = None,
    jobs: o.JobsFile = None,
    prices: o.PricesFile = None,
    seeds: Annotated[
        int, typer.Option(min=1, max=1000, help="How many fleets to draw, or to take from each file.")
    ] = 10,
    runs: Annotated[int, typer.Option(min=1, max=1000, help="How often to play each fleet.")] = 1,
    rounds: Annotated[int | None, typer.Option(min=1, max=100_000, help="In place of the experiment's own.")] = None,
    policy: Annotated[list[str] | None, typer.Option(help="Only this policy. Repeat for more.")] = None,
    seed: o.Seed = 0,
    site_model: o.Model = SiteModel.CYCLIC,
    size_mw: o.SizeMw = SiteDesign.size_mw,
    interactive_share: o.InteractiveShare = SiteDesign.interactive_share,
    delay_cost: o.DelayCost = SiteDesign.delay_cost_per_mwh,
    timezone: o.Timezone = None,
    encoding: o.Encoding = None,
    decimal: o.DecimalMark = None,
    date_order: o.DateOrder = None,
    watts_per_core: o.WattsPerCore = o.DEFAULT_WATTS,
    stamps: o.Stamps = None,
    day_ahead: o.DayAheadFile = None,
    location: Annotated[list[str] | None, typer.Option(help="For timing and economics: where the sites are.")] = None,
    meter: o.MeterFile = None,
    unit: UnitName = None,
) -> None:
    """Run an experiment, and write results.csv, plots and report.html."""
    # Imported here, since matplotlib and SciPy's statistics would add seconds to every other command.
    from simulator.experiments.study import Study

    if fleets and (jobs or site_model is SiteModel.BACKLOG):
        raise InputError("--fleets holds whole sites, so it goes with neither --jobs nor --site-model backlog")
    reading = o.reading(encoding, decimal, timezone, date_order, stamps)
    study = Study(
        folder=out or Path("out") / name,
        jobs=synthetic_jobs(seed)
        if fleets or (name in _WITHOUT_JOBS and not jobs)
        else o.load_jobs(jobs, reading, watts_per_core, seed),
        prices=o.load_prices(prices, reading) if prices else None,
        fleet_files=[read_fleets(path) for path in fleets or []],
        day_ahead=o.load_prices(day_ahead, reading) if day_ahead else None,
        locations=location or (),
        load=o.load_meters(meter, reading, unit) if meter else None,
        seeds=seeds,
        runs=runs,
        rounds=rounds,
        first_seed=seed,
        only_policies=policy or (),
        site_model=site_model,
        design=SiteDesign(size_mw=size_mw, interactive_share=interactive_share, delay_cost_per_mwh=delay_cost),
    )
    study.folder.mkdir(parents=True, exist_ok=True)
    import_module(f"simulator.experiments.{name.replace('-', '_')}").run(study)
