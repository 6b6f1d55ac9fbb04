"""Moving old contexts out of the database."""

import gzip
import json
from datetime import datetime
from pathlib import Path
from typing import Any

from app.clock import from_us, to_us
from app.dispatch.errors import Invalid
from app.dispatch.installation.backups import new_file
from app.dispatch.scope import Happened, reading, writing
from app.store import Database, contexts, rounds
from app.store.contexts import ContextRow

_ROWS_AT_A_TIME = 5000  # so that no round waits long for a deletion


def archive_contexts(database: Database, program_id: str, before: datetime, target: Path) -> int:
    """Move the contexts observed before a time into a gzipped file of JSON lines, and return how many.

    Rows are deleted only after the file is on disk, and only those that are read back from it. A crash at any point
    leaves each context in the database, in the file, or in both.
    """
    before_us = to_us(before)
    with reading(database, program_id) as scope:
        latest = rounds.latest_standing(scope.connection, scope.pk, limit=1)
        if not latest:
            raise Invalid("the program has had no round, so every context may still be needed", "before")
        notice_us = round(latest[0].request["notice_minutes"] * 60e6)
        seen_at_us = latest[0].starts_at_us - notice_us
        seen_at_us = min(seen_at_us, scope.now_us) if scope.program.live else seen_at_us
        if before_us > (needed_us := seen_at_us - scope.context_max_age_us):
            raise Invalid(f"contexts from {from_us(needed_us).isoformat()} on may still be needed", "before")
        with new_file(target) as draft, gzip.open(draft, "wt", encoding="utf-8", compresslevel=6) as file:
            for row, site, received_at_us in contexts.observed_before(scope.connection, scope.pk, before_us):
                file.write(json.dumps(_line(row, site, received_at_us)) + "\n")

    with writing(database, program_id) as scope:
        scope.row.archived_before_us = max(before_us, scope.row.archived_before_us or before_us)
        scope.record(Happened.CONTEXTS_ARCHIVED, before=before.isoformat(), file=target.name)
    moved = 0
    with gzip.open(target, "rt", encoding="utf-8") as file:
        while lines := [json.loads(line) for _, line in zip(range(_ROWS_AT_A_TIME), file, strict=False)]:
            keys = [(to_us(datetime.fromisoformat(line["observed_at"])), line["slot"]) for line in lines]
            with database.write() as connection:
                contexts.remove(connection, scope.pk, keys)
            moved += len(keys)
    return moved


def _line(row: ContextRow, site: str, received_at_us: int) -> dict[str, Any]:
    posted = {name: value for name, value in row._asdict().items() if value is not None}
    times = {"observed_at": posted.pop("observed_at_us"), "received_at": received_at_us}
    return {"site": site, **{name: from_us(time).isoformat() for name, time in times.items()}, **posted}
