"""Holding back and booking, for 10,000 sites with limits, in 20 zones and with 10 kinds of contract."""

from collections.abc import Iterator
from datetime import timedelta
from typing import Any

import numpy as np

from benchmarks.measuring import Result, peak_megabytes, seconds
from benchmarks.rounds import START, Fleet
from benchmarks.servers import scratch_server
from simulator.synthetic_prices import synthetic_market

_SITES, _ZONES, _HISTORY_DAYS = 10_000, 20, 21
_NAMES = (
    "min_duration_minutes",
    "max_duration_minutes",
    "min_rest_minutes",
    "max_calls_per_day",
    "max_calls_per_week",
    "max_kwh_per_week",
)
_CONTRACTS = [
    (None, 120, None, 1, None, None),
    (60, 240, None, 1, 2, None),
    (None, None, None, None, None, 1500),
    (30, 120, 60, 2, None, None),
    (None, 60, 120, None, None, None),
    (60, 240, 120, 1, 3, 2500),
    (None, 180, None, None, 3, None),
    (30, None, None, None, None, 4000),
    (None, 120, 30, 2, 5, 2000),
    (None, 240, None, 1, None, 3000),
]


def _terms(site: int) -> dict[str, Any]:
    return {"zone": f"z{site % _ZONES}", "limits": dict(zip(_NAMES, _CONTRACTS[site // _ZONES % 10], strict=True))}


def _post_prices(fleet: Fleet) -> None:
    for zone in range(_ZONES):
        for market, prices in zip(("real-time", "day-ahead"), synthetic_market(zone, _HISTORY_DAYS + 1), strict=True):
            length = timedelta(minutes=prices.interval_minutes)
            edges = [(START - timedelta(_HISTORY_DAYS) + at * length).isoformat() for at in range(len(prices) + 1)]
            rows = zip(edges, edges[1:], prices.per_mwh[:, 0].tolist(), strict=False)
            fleet.batches(
                "prices",
                [
                    {"zone": f"z{zone}", "market": market, "starts_at": a, "ends_at": b, "price_per_mwh": price}
                    for a, b, price in rows
                ],
            )


def run(backend: str) -> Iterator[Result]:
    """The rounds are early on a Monday, when plans are longest."""
    with scratch_server(backend) as server:
        plain, holding = Fleet(server, "plain", _SITES, _terms), Fleet(server, "holding", _SITES, _terms)
        for fleet in (plain, holding):
            _post_prices(fleet)
            fleet.skip(6)
        holding.patch({"hold_back": True})
        without, with_ = np.median([(plain.play(), holding.play()) for _ in range(7)], axis=0)
        yield Result(
            f"{backend}: a round that holds back over one that does not",
            with_ / without,
            1.5,
            False,
            f"{with_:.3f} s against {without:.3f}",
        )

        starts_at, answers = holding.latest_start + timedelta(1), []
        times = {"starts_at": starts_at.isoformat(), "ends_at": (starts_at + timedelta(hours=4)).isoformat()}
        event = {"id": "peak", "target_kw": 30.0 * _SITES, "notice_minutes": 24 * 60, **times}
        taken = seconds(lambda: answers.append(holding.post("events", event)))
        detail = f"{taken:.2f} s for {len(answers[0]['bookings']):,} bookings, {answers[0]['probability']:.0%} likely"
        yield Result(f"{backend}: booking a 4-hour event over a round", taken / without, 10, False, detail)
        megabytes = peak_megabytes(server.process.pid)
        yield Result(
            f"{backend}: that server's peak memory over 1 GB", megabytes / 1000, 1, False, f"{megabytes:.0f} MB"
        )
