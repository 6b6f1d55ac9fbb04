"""`flexcall import`."""

from pathlib import Path
from typing import Annotated

import typer

from app.commands.running import opened_database
from app.dispatch.prices import storing
from app.dispatch.programs import settings
from app.files import options as o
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
