"""`flexcall-sim inspect`: how a file was read."""

import json
import math
from datetime import datetime
from pathlib import Path
from typing import Annotated, Any
from zoneinfo import ZoneInfo

import numpy as np
import typer

from app.clock import from_us
from app.files.errors import InputError
from app.files.options import UnitName
from app.files.prices.series import Prices
from simulator import terminal
from simulator.commands import options as o

cli = typer.Typer(help="Show how a file is read.", no_args_is_help=True)
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON.")]


def _show(facts: dict[str, Any], as_json: bool) -> None:
    if as_json:
        typer.echo(json.dumps(facts))
        return
    for name, value in facts.items():
        terminal.out.print(f"{name:<18}{', '.join(map(str, value)) or 'none' if isinstance(value, list) else value}")


def _utc(moment: datetime) -> str:
    return f"{moment:%Y-%m-%dT%H:%M:%SZ}"


@cli.command()
def prices(
    file: list[Path],
    as_json: AsJson = False,
    location: Annotated[str | None, typer.Option(help="Whose price --at shows.")] = None,
    at: Annotated[
        str | None, typer.Option(help="Also show the price at this time, such as 2024-08-21T00:30:00Z.")
    ] = None,
    timezone: o.Timezone = None,
    encoding: o.Encoding = None,
    decimal: o.DecimalMark = None,
    date_order: o.DateOrder = None,
    stamps: o.Stamps = None,
) -> None:
    """Sum up price files, or folders of them. Times are interval starts in UTC, and prices are in $/MWh."""
    read = o.load_prices(file, o.reading(encoding, decimal, timezone, date_order, stamps))
    known, priced = read.per_mwh[~np.isnan(read.per_mwh)], np.flatnonzero(~np.isnan(read.per_mwh).all(axis=1))
    facts: dict[str, Any] = {
        "locations": len(read.locations),
        "intervals": len(priced),
        "interval_minutes": read.interval_minutes,
        "first": _utc(read.starts_at(priced[0])),
        "last": _utc(read.starts_at(priced[-1])),
        "min": float(known.min()),
        "max": float(known.max()),
        "mean": round(float(known.mean()), 4),
        "timezone": read.timezone,
    }
    if gaps := read.gaps():
        facts["missing_prices"] = read.per_mwh.size - len(known)
        facts["gaps"] = [{"location": g.location, "from": _utc(g.starts_at), "intervals": g.intervals} for g in gaps]
    if at is not None or location is not None:
        facts["location"] = read.locations[column := read.column_of(location)]
        if at is not None:
            facts["price"] = _price_at(read, column, at)
    _show(facts, as_json)


def _price_at(read: Prices, column: int, at: str) -> float:
    try:
        moment = datetime.fromisoformat(at)
        interval = read.interval_at(moment if moment.tzinfo else moment.replace(tzinfo=ZoneInfo(read.timezone)))
    except (ValueError, OverflowError):
        raise InputError(f"--at {at!r} is not a time such as 2024-08-21T00:30:00Z") from None
    if not 0 <= interval < len(read):
        raise InputError(
            f"--at {at} is outside the file, which runs from {_utc(read.starts_at(0))}"
            f" to {_utc(read.starts_at(len(read)))}"
        )
    if math.isnan(price := float(read.per_mwh[interval, column])):
        raise InputError(f"--at {at} is in a gap: {read.locations[column]} has no price then")
    return price


@cli.command()
def meters(
    file: list[Path],
    as_json: AsJson = False,
    unit: UnitName = None,
    timezone: o.Timezone = None,
    encoding: o.Encoding = None,
    decimal: o.DecimalMark = None,
    date_order: o.DateOrder = None,
    stamps: o.Stamps = None,
) -> None:
    """Sum up meter files. Times are interval starts in UTC."""
    read = o.load_meters(file, o.reading(encoding, decimal, timezone, date_order, stamps), unit)
    facts: dict[str, Any] = {
        "readings": len(read.spans),
        "interval_minutes": read.interval_minutes,
        "first": _utc(from_us(int(read.spans["starts_us"].min()))),
        "last": _utc(from_us(int(read.spans["starts_us"].max()))),
        "kwh": round(math.fsum(read.kwh.tolist()), 6),
    }
    _show(facts | ({"meters": read.meters} if len(read.meters) > 1 else {}), as_json)


@cli.command()
def jobs(
    file: Path,
    as_json: AsJson = False,
    encoding: o.Encoding = None,
    decimal: o.DecimalMark = None,
    watts_per_core: o.WattsPerCore = o.DEFAULT_WATTS,
) -> None:
    """Sum up a job trace. Core-hours and power are those of the jobs that are kept."""
    read = o.load_jobs(file, o.reading(encoding, decimal), watts_per_core)
    facts = {
        "rows": read.rows,
        "jobs": len(read),
        "dropped": read.dropped,
        "core_hours": round(float(read.core_hours.sum()), 6),
        "power_kw": round(float(read.power_kw.sum()), 6),
    }
    _show(facts, as_json)
