"""What a day adds to a SQLite database, for each site."""

import sqlite3
import tempfile
from collections.abc import Iterator
from contextlib import closing
from datetime import timedelta
from pathlib import Path

import numpy as np

from app.dispatch.installation import archiving, sheet_archives
from app.store import Database
from benchmarks.rounds import Fleet
from benchmarks.servers import scratch_server

_SITES, _ROUNDS_A_DAY, _ZONES = 200, 96, 4


def _bytes_in_use(url: str) -> int:
    with closing(sqlite3.connect(url.removeprefix("sqlite:///"))) as connection:
        pages, free, size = (
            connection.execute(f"PRAGMA {name}").fetchone()[0] for name in ("page_count", "freelist_count", "page_size")
        )
    return int((pages - free) * size)


def _play_a_day(fleet: Fleet, rng: np.random.Generator) -> None:
    """Prices come with each round, and readings once a day."""
    readings = []
    for _ in range(_ROUNDS_A_DAY):
        fleet.play()
        start = fleet.latest_start
        span = {"starts_at": start.isoformat(), "ends_at": (start + timedelta(minutes=15)).isoformat()}
        prices = rng.uniform(10, 90, _ZONES).round(2).tolist()
        fleet.batches(
            "prices",
            [{"market": "real-time", "zone": f"z{n}", "price_per_mwh": each, **span} for n, each in enumerate(prices)],
        )
        kwh = rng.uniform(500, 900, _SITES).round(1).tolist()
        readings += [{"site": f"s{n}", "kwh": each, **span} for n, each in enumerate(kwh)]
    fleet.batches("readings", readings)


def run() -> Iterator[str]:
    with (
        scratch_server("sqlite") as server,
        closing(Database(server.database_url)) as database,
        tempfile.TemporaryDirectory() as folder,
    ):
        fleet, rng, grown, kept = Fleet(server, "fleet", _SITES), np.random.default_rng(0), [], []
        for day in range(2):  # the first also holds the posteriors, which do not grow
            _play_a_day(fleet, rng)
            grown.append(_bytes_in_use(server.database_url))
            before = fleet.latest_start - timedelta(hours=1)
            archiving.archive_contexts(database, "fleet", before, Path(folder) / f"contexts-{day}")
            sheet_archives.archive_sheets(database, "fleet", before, Path(folder) / f"sheets-{day}")
            kept.append(_bytes_in_use(server.database_url))
    whole, left = ((each - kept[0]) / _SITES for each in (grown[1], kept[1]))
    yield f"sqlite: a site's day takes {whole:,.0f} bytes, and {left:,.0f} once it is archived: {left / whole:.2f}×"
