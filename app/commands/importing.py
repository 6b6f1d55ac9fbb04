"""`flexcall import`."""

from pathlib import Path
from typing import Annotated

import typer

from app.clock import from_us
from app.commands.running import opened_database
from app.dispatch.meters import storing as meters
from app.dispatch.prices import storing
from app.dispatch.programs import settings
from app.files import options as o
from app.files.meters.reading import read_meters
from app.files.prices.reading import read_prices
from app.schemas.prices import Market

cli = typer.Typer(help="Store a file's contents in a program, whole or not at all.", no_args_is_help=True)
Files = Annotated[list[Path], typer.Argument(metavar="FILE...", help="Files, or folders of them.")]
ProgramId = Annotated[str, typer.Option()]


@cli.command()
def prices(
    files: Files,
    program: ProgramId,
    market: Annotated[Market, typer.Option()],
    location: Annotated[list[str] | None, typer.Option(help="Only this one. It may be repeated.")] = None,
    every_zone: Annotated[
        bool, typer.Option("--every-zone", help="Store one location's prices for all sites with none of their own.")
    ] = False,
    timezone: o.Timezone = None,
    encoding: o.Encoding = None,
    decimal: o.DecimalMark = None,
    date_order: o.DateOrder = None,
    stamps: o.Stamps = None,
) -> None:
    """Store a market's price file as it was downloaded. Its locations become zones."""
    with opened_database(must_be_current=True) as (database, _):
        settings.get(database, program)  # a mistyped id should not wait for a large file
        read = read_prices(files, o.reading(encoding, decimal, timezone, date_order, stamps))
        zones, batch = storing.from_file(read, location or (), for_every_zone=every_zone)
        notes = [*read.notes, *storing.doubts(database, program, read, zones)]
        changed = storing.store(database, program, market, zones, batch)
    for note in notes:
        typer.echo(f"note: {read.source}: {note}", err=True)
    typer.echo(
        f"Read {len(batch):,} {market} prices for {len(zones):,} zones, from {read.local(0):%Y-%m-%d %H:%M} to"
        f" {read.local(len(read)):%Y-%m-%d %H:%M} in {read.timezone}. {changed:,} were new or corrected."
    )


@cli.command()
def readings(
    files: Files,
    program: ProgramId,
    site: Annotated[str | None, typer.Option(help="Whose they are, unless the file has a column `site`.")] = None,
    meter: Annotated[str | None, typer.Option(help="Which of the file's meters, if it has several.")] = None,
    unit: o.UnitName = None,
    timezone: o.Timezone = None,
    encoding: o.Encoding = None,
    decimal: o.DecimalMark = None,
    date_order: o.DateOrder = None,
    stamps: o.Stamps = None,
) -> None:
    """Store a meter file, and verify the calls that it bears on."""
    with opened_database(must_be_current=True) as (database, _):
        usual_timezone = meters.usual_timezone(settings.get(database, program))
        read = read_meters(files, o.reading(encoding, decimal, timezone, date_order, stamps), unit, usual_timezone)
        batch = meters.from_file(database, program, read, site, meter)
        changed = meters.store(database, program, batch)
    for note in read.notes:
        typer.echo(f"note: {read.source}: {note}", err=True)
    first, last = from_us(int(batch["starts_us"].min())), from_us(int(batch["ends_us"].max()))
    typer.echo(
        f"Read {len(batch):,} readings, from {first:%Y-%m-%dT%H:%MZ} to {last:%Y-%m-%dT%H:%MZ}. {changed:,} were new"
        f" or corrected."
    )
