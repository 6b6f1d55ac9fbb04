"""Each site's watch for a change, and what its reports have taught since its last one.

All of it is a function of the site's own reports in the order of their rounds. So one that comes late has the site
learned again, and teaches the same as a prompt one.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np

from app.bandit.arrays import FloatArray, IntArray, Records, ratio
from app.bandit.savings import TICKET, Savings
from app.bandit.states import POWER

SUSPECTS = 12
"""A change is looked for before each of so many latest reports."""
REPORT = np.dtype([("site", "i8"), ("round", "i8"), ("ticket", TICKET), ("saved_kwh", "f8"), ("delay_cost", "f8")])
_LEAST_SHARE = 0.01  # of the draw; smaller savings are all alike, and a logarithm would tell them far apart


def watch_of(states: int) -> np.dtype[np.void]:
    """Return a stored format, whose arrays ``kernels`` explains."""
    return np.dtype(
        [
            ("last_round", "<i8"),
            ("changed_in", "<i8"),  # the first round after the latest change, or 0
            ("sums", "<f8", 5),
            ("suspects", "<f8", (SUSPECTS, 9)),
            ("by_state", "<f8", (states, 2)),
        ]
    )


def reports_of(
    sites: IntArray, rounds: IntArray | int, tickets: Records, saved_kwh: FloatArray, delay_cost: FloatArray
) -> Records:
    reports = np.empty(len(sites), REPORT)
    reports["site"], reports["round"], reports["ticket"] = sites, rounds, tickets
    reports["saved_kwh"], reports["delay_cost"] = saved_kwh, delay_cost
    return reports


@dataclass
class Changes:
    watch: Records
    since: Savings
    """Blank for a site that has not changed."""

    @classmethod
    def blank(cls, sites: int, states: int) -> Self:
        return cls(np.zeros(sites, watch_of(states)), Savings.blank(sites, states))

    def learn(
        self,
        reports: Records,
        interval_hours: float,
        history: Callable[[IntArray], Records],
        afresh: IntArray | None = None,
    ) -> None:
        """Take in new reports. ``history`` gives all that these sites have sent, the new ones included."""
        is_afresh = np.zeros(len(self.watch), bool)
        is_afresh[reports["site"][reports["round"] <= self.watch["last_round"][reports["site"]]]] = True
        if afresh is not None:
            is_afresh[afresh] = True
        if is_afresh.any():
            self.watch[is_afresh] = 0
            self.since.forget(np.flatnonzero(is_afresh))
            reports = np.concatenate([reports[~is_afresh[reports["site"]]], history(np.flatnonzero(is_afresh))])
        changed_in = self.watch["changed_in"].copy()
        self._watch(reports, interval_hours)
        if (is_new := (self.watch["changed_in"] != changed_in) & ~is_afresh).any():
            self.since.forget(np.flatnonzero(is_new))
            reports = np.concatenate([reports[~is_new[reports["site"]]], history(np.flatnonzero(is_new))])
        changed_in = self.watch["changed_in"][reports["site"]]
        later = reports[(changed_in > 0) & (reports["round"] >= changed_in)]
        self.since.learn(later["site"], later["ticket"], later["saved_kwh"], later["delay_cost"])

    def _watch(self, reports: Records, interval_hours: float) -> None:
        from app.bandit.change import kernels

        watch, tickets = self.watch, reports["ticket"]
        np.maximum.at(watch["last_round"], reports["site"], reports["round"])
        share = ratio(reports["saved_kwh"], tickets["features"][:, POWER] * interval_hours, np.nan)
        order = np.lexsort((reports["round"], reports["site"]))
        order = order[(np.isfinite(share) & (tickets["weight"] > 0))[order]]
        sites, rows = np.unique(reports["site"][order], return_inverse=True)
        parts = {name: watch[name][sites] for name in ("changed_in", "sums", "suspects", "by_state")}
        levels = np.log(np.maximum(0.0, share[order]) + _LEAST_SHARE)
        kernels.watch(rows, reports["round"][order], tickets["state"][order].astype(np.int64), levels, *parts.values())
        for name, part in parts.items():
            watch[name][sites] = part
