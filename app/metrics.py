"""Prometheus metrics. No label names a program or a site, so they can be served without a token."""

import os
from collections.abc import Iterable
from pathlib import Path

from prometheus_client import REGISTRY, CollectorRegistry, Counter, Gauge, Histogram, generate_latest, multiprocess

REQUESTS = Counter("flexcall_http_requests", "Requests answered.", ["method", "route", "status"])
REQUEST_SECONDS = Histogram("flexcall_http_request_seconds", "Time to answer, with any long poll's wait.", ["route"])
ROUNDS = Counter("flexcall_rounds", "Rounds opened.", ["policy"])
ROUND_SECONDS = Histogram("flexcall_round_seconds", "Time to decide and commit a round.")
ACTIVATIONS = Counter("flexcall_activations", "Activations that reached each status.", ["status"])
BOOKINGS = Counter("flexcall_bookings", "Bookings that reached each status.", ["status"])
MISSED = Counter("flexcall_rounds_missed", "Scheduled rounds whose time passed unopened.")
SCHEDULE_FAULTS = Counter("flexcall_schedule_faults", "Attempts to open a scheduled round that failed.")
SKIPPED = Counter("flexcall_sites_skipped", "Sites that a round could not call.", ["reason"])
NOT_INDEXABLE = Counter("flexcall_arms_not_indexable", "Scored arms that were not indexable.")
SHORTFALLS = Counter("flexcall_target_shortfalls", "Rounds that could not promise their target.")
CONTEXTS = Counter("flexcall_contexts", "Contexts stored.")
LONG_POLLS = Gauge("flexcall_long_polls", "Long polls that are waiting.", multiprocess_mode="livesum")


def start_at_zero(policies: Iterable[str], statuses: Iterable[str], reasons: Iterable[str]) -> None:
    """Create every series that an alert watches. One that appears only with its first count can never be flat."""
    for counter, labels in ((ROUNDS, policies), (ACTIVATIONS, statuses), (SKIPPED, reasons)):
        for label in labels:
            counter.labels(label)


def _forget_dead_workers(folder: Path) -> None:
    """A worker that was killed cannot take its own share out of the gauges."""
    for path in folder.glob("gauge_live*.db") if os.name == "posix" else ():
        try:
            os.kill(int(path.stem.rpartition("_")[2]), 0)
        except (ProcessLookupError, PermissionError):  # the second is another user's process, with the number reused
            path.unlink(missing_ok=True)


def exposition() -> bytes:
    """Return the metrics of this server, added up over its workers."""
    registry = REGISTRY
    if folder := os.environ.get("PROMETHEUS_MULTIPROC_DIR"):
        _forget_dead_workers(Path(folder))
        registry = CollectorRegistry()
        multiprocess.MultiProcessCollector(registry)
    return generate_latest(registry)
