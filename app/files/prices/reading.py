"""Reading price files into one grid of intervals and locations."""

from collections.abc import Iterable
from pathlib import Path

from app.files.errors import InputError
from app.files.packing import MIB, files_in
from app.files.prices import layouts
from app.files.prices.grid import lay_out
from app.files.prices.layouts.base import Sheet
from app.files.prices.quotes import Clock, Quotes
from app.files.prices.series import Prices, time_zone
from app.files.prices.timing import timed
from app.files.tables import ReadOptions, Table, tables

MOST_BYTES = 512 * MIB


def read_prices(path: Path | Iterable[Path], options: ReadOptions | None = None) -> Prices:
    """Read a file, a folder of files, or several of either, as one market's series."""
    options, found, paths = options or ReadOptions(), Quotes(), files_in(path)
    if options.timezone:
        time_zone(options.timezone)
    for each in paths:
        _collect(each, options, found)
    source = paths[0].name + (f" and {len(paths) - 1:,} more" if len(paths) > 1 else "")
    if not found.price:
        raise InputError(f"{source}: it holds no prices")
    names, location = found.locations()
    return lay_out(source, found, names, location, timed(found, location, options))


def _collect(path: Path, options: ReadOptions, found: Quotes) -> None:
    unknown, is_any_known = list[Table](), False
    for table in tables(path, MOST_BYTES, options):
        if (recognised := layouts.recognise(table)) is None:
            unknown.append(table)
            continue
        (layout, header_at), is_any_known = recognised, True
        quotes = layout.read(Sheet(table, header_at, layout, options.stamps))
        found.add(table.name, Clock(layout.timezone, layout.is_month_first), quotes)
        found.notes += table.notes
    if unknown and not is_any_known:
        raise layouts.unknown_header(unknown[0])
    found.notes += [f"{table.name} holds no prices, and was passed over" for table in unknown]
