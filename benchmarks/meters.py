"""Importing readings, verifying a day's calls, and what a baseline costs a round."""

import csv
import sqlite3
import tempfile
from collections.abc import Iterator
from contextlib import closing
from datetime import timedelta
from functools import partial
from pathlib import Path

import numpy as np
import psycopg

from app import spans
from app.clock import DAY_US, to_us
from app.dispatch.meters import storing
from app.files.meters.reading import read_meters
from app.store import Database
from benchmarks.measuring import Result, peak_megabytes, seconds
from benchmarks.rounds import START, Fleet
from benchmarks.servers import scratch_server
from simulator.sites.metered import synthetic_load

_DAYS, _QUARTER_US, _SITES_A_WRITE = 45, DAY_US // 96, 250


def _bulk_load_seconds(url: str, path: Path) -> float:
    """Load the same file into a bare table with a primary key: by COPY, or by executemany."""
    create = "CREATE TABLE bare (site TEXT, at TEXT, kw DOUBLE PRECISION, PRIMARY KEY (site, at))"

    def load() -> None:
        with path.open() as file:
            next(file)
            if url.startswith("sqlite"):
                with closing(sqlite3.connect(url.removeprefix("sqlite:///"))) as connection, connection:
                    connection.execute(create).executemany("INSERT INTO bare VALUES (?, ?, ?)", csv.reader(file))
                return
            with (
                psycopg.connect(url) as server,
                server.execute(create).copy("COPY bare FROM STDIN (FORMAT csv)") as copy,
            ):
                copy.write(file.read())

    return seconds(load)


def importing(backend: str) -> Iterator[Result]:
    sites, kw = 120, synthetic_load(0, _DAYS)["value"].round(1).tolist()
    times = [(START + at * timedelta(minutes=15)).isoformat() for at in range(len(kw))]
    with (
        scratch_server(backend) as server,
        tempfile.TemporaryDirectory() as folder,
        closing(Database(server.database_url)) as database,
    ):
        Fleet(server, "fleet", sites, baseline={"method": "fitted"})
        rows = (f"s{site},{time},{each}\n" for site in range(sites) for time, each in zip(times, kw, strict=True))
        (path := Path(folder) / "readings.csv").write_text("site,time,kW\n" + "".join(rows))
        ours = seconds(
            lambda: storing.store(database, "fleet", storing.from_file(database, "fleet", read_meters(path), None))
        )
        bare = _bulk_load_seconds(server.database_url, path)
    detail = f"{sites * len(kw):,} readings in {ours:.2f} s against {bare:.2f}"
    yield Result(f"{backend}: importing readings, speed over a bulk load's", bare / ours, 0.25, True, detail)


def _store_load(database: Database, sites: int, from_us: int, steps: int) -> None:
    kw, starts_us = synthetic_load(0)["value"], from_us + _QUARTER_US * np.arange(steps)
    for first in range(0, sites, _SITES_A_WRITE):
        slot, step = np.divmod(np.arange(min(_SITES_A_WRITE, sites - first) * steps), steps)
        values = kw[(first + slot + starts_us[step] // _QUARTER_US) % len(kw)].round(1)
        storing.store(
            database, "metered", spans.make(first + slot, starts_us[step], starts_us[step] + _QUARTER_US, values)
        )


def verifying(backend: str) -> Iterator[Result]:
    """Every site has 45 days of readings, and then one call."""
    taken = {}
    for sites in (1000, 10_000):
        with scratch_server(backend) as server, closing(Database(server.database_url)) as database:
            metered, plain = Fleet(server, "metered", sites), Fleet(server, "plain", sites)
            _store_load(database, sites, to_us(START) - _DAYS * DAY_US, _DAYS * 96 + 12)
            for fleet in (metered, plain):
                fleet.play(share=1.0)
            taken[sites] = seconds(partial(metered.patch, {"baseline": {"method": "fitted"}}))
            if sites < 10_000:
                continue
            megabytes = peak_megabytes(server.process.pid)
            yield Result(
                f"{backend}: verifying 10,000 sites, peak memory over 1 GB",
                megabytes / 1000,
                1,
                False,
                f"{megabytes:.0f} MB",
            )
            for fleet in (metered, plain):
                fleet.leap(timedelta(hours=4))
            with_, without = np.median([(metered.play(), plain.play()) for _ in range(11)], axis=0)
            yield Result(
                f"{backend}: a round with a baseline over one without",
                with_ / without,
                1.2,
                False,
                f"{with_:.3f} s against {without:.3f}",
            )
    detail = f"{taken[10_000]:.1f} s against {taken[1000]:.1f}"
    yield Result(f"{backend}: verifying, 10,000 sites over 1,000", taken[10_000] / taken[1000], 12, False, detail)
