"""`flexcall-sim prior`."""

import json
from pathlib import Path
from typing import Annotated

import numpy as np
import typer

from app.files.errors import InputError
from simulator import terminal
from simulator.commands import options as o
from simulator.sites.prior import Weighting, as_upload, for_each_type, graph_prior
from simulator.sites.queue import Queue


def prior(
    jobs: Annotated[Path, typer.Option(help="The site's own trace, in queue order.", show_default=False)],
    out: Annotated[Path | None, typer.Option(help="The file to write. The default is standard output.")] = None,
    queue_positions: Annotated[
        int, typer.Option("--queue-positions", "--states", min=1, max=1000, help="As in the program.")
    ] = 8,
    operation_types: Annotated[int, typer.Option(min=1, max=32, help="How many the program has.")] = 1,
    batch: Annotated[int, typer.Option(min=1, max=100, help="Jobs that run together.")] = 5,
    window: Annotated[int, typer.Option(min=1, max=1000, help="Jobs that a called site may choose from.")] = 10,
    core_hour_cap: Annotated[float | None, o.number("Of one batch. The default is none.")] = None,
    weighting: Annotated[Weighting, typer.Option(help="Of the dispatch paths.")] = Weighting.POWER,
    prices: Annotated[
        Path | None, typer.Option(help="For lmp: a price for each position, from this file's start.")
    ] = None,
    location: Annotated[str | None, typer.Option(help="The site's location in that file.")] = None,
    timezone: o.Timezone = None,
    encoding: o.Encoding = None,
    decimal: o.DecimalMark = None,
    date_order: o.DateOrder = None,
    watts_per_core: o.WattsPerCore = o.DEFAULT_WATTS,
    stamps: o.Stamps = None,
) -> None:
    """Build a site's graph prior on its own machine, as the body of PUT /sites/{site}/prior. It holds no job."""
    reading = o.reading(encoding, decimal, timezone, date_order, stamps)
    trace, needed = o.load_jobs(jobs, reading, watts_per_core), queue_positions * batch
    if len(trace) < needed:
        raise InputError(
            f"{jobs}: {queue_positions} positions of {batch} jobs need {needed} jobs, and it has {len(trace)}"
        )
    if len(trace) > needed:
        terminal.note(f"the queue is the first {needed:,} of the {len(trace):,} jobs")
    per_mwh = None
    if weighting is Weighting.LMP:
        if prices is None:
            raise InputError("--weighting lmp needs --prices")
        read = o.load_prices(prices, reading)
        if np.isnan(per_mwh := read.per_mwh[:queue_positions, read.column_of(location)]).any():
            raise InputError(f"{prices}: the location has a gap among its first {queue_positions} prices")
    queue = Queue(trace.take(np.arange(needed)), batch, window, np.inf if core_hour_cap is None else core_hour_cap)
    body = json.dumps(as_upload(for_each_type(graph_prior(queue, weighting, per_mwh), operation_types)))
    if out is None:
        typer.echo(body)
    else:
        out.write_text(body + "\n", encoding="utf-8")
        terminal.note(f"wrote {out}")
