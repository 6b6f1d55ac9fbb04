"""Options that several commands share, and loading what they name."""

import json
import math
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer
from pydantic import ValidationError

from app.bandit.policies import POLICIES, Policy
from app.files.errors import InputError
from app.files.meters.reading import read_meters
from app.files.meters.series import Readings
from app.files.options import READING
from app.files.options import DateOrder as DateOrder
from app.files.options import Decimal as Decimal
from app.files.options import DecimalMark as DecimalMark
from app.files.options import Encoding as Encoding
from app.files.options import Stamps as Stamps
from app.files.options import Timezone as Timezone
from app.files.options import reading as reading
from app.files.prices.reading import read_prices
from app.files.prices.series import Prices
from app.files.tables import ReadOptions
from simulator import terminal
from simulator.jobs import Jobs, synthetic_jobs
from simulator.readers.jobs import read_jobs
from simulator.readers.traces import PowerModel
from simulator.sites.building import SiteModel


def _finite(value: float | None) -> float | None:
    if value is not None and not math.isfinite(value):
        raise typer.BadParameter("must be a finite number")
    return value


def number(help_text: str, least: float | None = 0, most: float | None = None, panel: str | None = None) -> Any:
    return typer.Option(help=help_text, min=least, max=most, callback=_finite, rich_help_panel=panel)


SITES = "The fake sites"
Out = Annotated[Path, typer.Option(help="The folder to write to.", show_default=False)]
JobsFile = Annotated[Path | None, typer.Option("--jobs", help="A job trace. The default is synthetic jobs.")]
PricesFile = Annotated[
    list[Path] | None, typer.Option("--prices", help="A price file, or a folder of them. It may be repeated.")
]
DayAheadFile = Annotated[
    list[Path] | None,
    typer.Option("--day-ahead", help="Day-ahead prices for the same days, known from 14:00 the day before."),
]
MeterFile = Annotated[
    list[Path] | None,
    typer.Option("--meter", help="A meter file that sites draw their load from.", rich_help_panel=SITES),
]
Seed = Annotated[int, typer.Option(min=0, max=2**40, help="Of all randomness.")]
WattsPerCore = Annotated[
    str,
    typer.Option(
        help="For jobs with no measured power: watts at evenly spaced loads from idle to full.",
        rich_help_panel=READING,
    ),
]
DEFAULT_WATTS = ",".join(f"{watts:g}" for watts in PowerModel().watts_per_core)
Model = Annotated[
    SiteModel,
    typer.Option(
        help="In `backlog`, deferred jobs really run later. `metered` sites have a real load.", rich_help_panel=SITES
    ),
]
SizeMw = Annotated[float, number("A site's mean load.", 1e-6, 1e5, SITES)]
InteractiveShare = Annotated[float, number("Of the jobs whose trace does not say.", 0, 1, SITES)]
DelayCost = Annotated[float, number("Dollars for each MWh of interactive work put off.", 0, 1e6, SITES)]


def load_jobs(path: Path | None, options: ReadOptions, watts_per_core: str, seed: int = 0) -> Jobs:
    if path is None:
        terminal.note("no --jobs file was given, so the jobs are synthetic")
        return synthetic_jobs(seed)
    try:
        watts = tuple(map(float, watts_per_core.split(",")))
    except ValueError:
        watts = ()
    if len(watts) < 2 or not all(0 <= each < 1e6 for each in watts):
        raise InputError(f"--watts-per-core needs two or more numbers, such as {DEFAULT_WATTS}")
    jobs = read_jobs(path, options, PowerModel(watts))
    for note in jobs.notes:
        terminal.note(f"{jobs.source}: {note}")
    return jobs


def load_prices(path: Path | list[Path], options: ReadOptions) -> Prices:
    prices = read_prices(path, options)
    for note in prices.notes:
        terminal.note(f"{prices.source}: {note}")
    if gaps := prices.gaps(most=1):
        terminal.note(
            f"{prices.source}: {np.isnan(prices.per_mwh).sum():,} prices are missing, and"
            " none is filled in. The first gap is"
            f" at {gaps[0].location}, from {gaps[0].starts_at:%Y-%m-%dT%H:%M:%SZ}, for"
            f" {gaps[0].intervals:,} of its intervals"
        )
    return prices


def load_meters(path: list[Path], options: ReadOptions, unit: str | None) -> Readings:
    readings = read_meters(path, options, unit)
    for note in readings.notes:
        terminal.note(f"{readings.source}: {note}")
    return readings


def key_values(option: str, pairs: list[str] | None) -> dict[str, Any]:
    """Read repeated NAME=VALUE options. A value is JSON, or else text."""
    values = {}
    for pair in pairs or []:
        name, equals, text = pair.partition("=")
        if not equals:
            raise InputError(f"{option} {pair!r} is not NAME=VALUE")
        try:
            values[name] = json.loads(text)
        except ValueError:
            values[name] = text
    return values


def explain(option: str, error: ValidationError) -> InputError:
    first = error.errors()[0]
    return InputError(f"{option}: {first['loc'][-1] if first['loc'] else 'the values'}: {first['msg']}")


def load_policy(name: str, prior: str | None, settings: list[str] | None) -> Policy:
    """Make a policy from a name such as ``adaptive-tw`` or ``adaptive-tw+support``."""
    name, _, suffix = name.partition("+")
    if name not in POLICIES:
        raise InputError(f"--policy: there is no {name!r}; there are {', '.join(POLICIES)}")
    values = key_values("--setting", settings) | ({"prior": prior or suffix} if prior or suffix else {})
    try:
        return POLICIES[name].model_validate(values)
    except ValidationError as error:
        raise explain(f"--policy {name}", error) from None
