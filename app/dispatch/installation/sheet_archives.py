"""Moving old score sheets out of the database, and reading them back for an audit."""

import base64
import gzip
import heapq
import json
import zlib
from collections.abc import Iterator, Sequence
from datetime import datetime
from pathlib import Path

from app.clock import from_us, to_us
from app.dispatch.errors import Invalid
from app.dispatch.installation.backups import new_file
from app.dispatch.scope import Happened, reading, writing
from app.store import Database, rounds, sheets
from app.store.sheets import Stored


def archive_sheets(database: Database, program_id: str, before: datetime, target: Path) -> int:
    """Move the sheets of the rounds that ended by a time into a gzipped file of JSON lines, and return how many.

    A sheet is emptied only after it has been read back from the file on disk.
    """
    with reading(database, program_id) as scope:
        latest = rounds.latest_standing(scope.connection, scope.pk, limit=1)
        if not latest:
            raise Invalid("the program has had no round", "before")
        if to_us(before) > (needed_us := min(latest[0].starts_at_us, scope.present_us())):
            raise Invalid(f"score sheets from {from_us(needed_us).isoformat()} on may still be needed", "before")
        with new_file(target) as draft, gzip.open(draft, "wt", encoding="utf-8", compresslevel=1) as file:
            for each in sheets.ended_by(scope.connection, scope.pk, to_us(before)):
                line = {"program": program_id, **each._asdict(), "sheet": base64.b64encode(each.sheet).decode()}
                file.write(json.dumps(line) + "\n")

    with writing(database, program_id) as scope:
        scope.record(Happened.SHEETS_ARCHIVED, before=before.isoformat(), file=target.name)
    moved = 0
    for each in _read(target, program_id):
        with database.write() as connection:
            sheets.empty(connection, scope.pk, each.round)
        moved += 1
    return moved


def in_order(files: Sequence[Path], program_id: str) -> Iterator[Stored]:
    """Stream a program's sheets from any of its archives, by round."""
    return heapq.merge(*(_read(each, program_id) for each in files), key=lambda each: each.round)


def _read(path: Path, program_id: str) -> Iterator[Stored]:
    try:
        with gzip.open(path, "rt", encoding="utf-8") as file:
            for line in map(json.loads, file):
                if line["program"] == program_id:
                    yield Stored(int(line["round"]), int(line["format"]), base64.b64decode(line["sheet"]))
    except (OSError, EOFError, zlib.error, ValueError, KeyError, TypeError) as fault:
        raise Invalid(f"{path} cannot be read as an archive of score sheets: {fault!r}") from None
