"""Reading meter files into spans of kW."""

from collections.abc import Iterable
from pathlib import Path

from app.files.meters import espi, tabular
from app.files.meters.series import Collected, Readings
from app.files.meters.units import unit_named
from app.files.packing import MIB, files_in, sources
from app.files.prices.series import DEFAULT_TIMEZONE
from app.files.tables import ReadOptions, tables_in

MOST_BYTES = 512 * MIB


def read_meters(
    path: Path | Iterable[Path],
    options: ReadOptions | None = None,
    unit: str | None = None,
    usual_timezone: str = DEFAULT_TIMEZONE,
) -> Readings:
    """Read a file, a folder of files, or several of either. ``unit`` is for values whose file states none."""
    options, found, paths, unknown = options or ReadOptions(), Collected(), files_in(path), []
    asked = unit_named(unit) if unit else None
    for source in (source for each in paths for source in sources(each, MOST_BYTES, options.encoding)):
        if source.is_xml:
            espi.read(source, found)
            continue
        for table in tables_in(source, options):
            if header := tabular.header_of(table):
                tabular.Sheet(table, options, asked, found).read(*header, usual_timezone)
                found.notes += table.notes
            else:
                unknown.append(table)
    if unknown and not found.meters:
        raise unknown[0].error(unknown[0].head[0][0], "no header names a time and a load, such as `time,kW`")
    found.notes += [f"{table.name} holds no readings, and was passed over" for table in unknown]
    return found.finish(paths[0].name + (f" and {len(paths) - 1:,} more" if len(paths) > 1 else ""))
