"""Keeping track of how much of its contract each site has used.

A round reads one row of running totals per site with limits, whatever the history. Anything that changes the past (a
decline, a cancellation, a report) recounts those totals from the activations around the site's latest.
"""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from app.bandit.arrays import FloatArray, IntArray, Records
from app.bandit.savings import implied_kwh
from app.dispatch.contracts import limits
from app.dispatch.contracts.limits import Interval
from app.dispatch.scope import Scope
from app.store import activations, rounds, usage
from app.store.activations import ActivationRow
from app.store.sites import SiteRow

_SPLIT_BREAKS = ("min_rest_minutes", "max_calls_per_day", "max_calls_per_week")


def interval_at(scope: Scope, starts_at_us: int) -> Interval:
    return Interval.at(starts_at_us, scope.interval_us, scope.program.timezone)


def counted_kwh(scope: Scope, activation: ActivationRow) -> float:
    """Return the energy that counts against the week: as reported, else as expected. A rise in load earns no room."""
    if activation.saved_kwh is not None:
        return max(0.0, activation.saved_kwh)
    expected_kwh = activation.expected_kw * scope.interval_hours
    if activation.reward:  # a bare reward shows only the least that was saved
        return float(np.fmax(expected_kwh, implied_kwh(*np.array([activation.reward, activation.price_per_mwh]))))
    return expected_kwh


def _nearby(scope: Scope, sites: Sequence[SiteRow], interval: Interval) -> dict[int, list[tuple[int, float]]]:
    reach_us = limits.reach_us(limits.as_records([site.limits for site in sites])) + 2 * interval.length_us
    span = interval.week_us.start - reach_us, interval.week_us.stop + reach_us
    nearby = defaultdict(list)
    for row in activations.standing_between(scope.connection, scope.pk, [site.slot for site in sites], *span):
        nearby[row.slot].append((row.starts_at_us, counted_kwh(scope, row)))
    return nearby


def standing_from_history(scope: Scope, sites: Sequence[SiteRow], interval: Interval) -> Records:
    """Return the standing of sites in any interval, even one that has later activations after it."""
    nearby = _nearby(scope, sites, interval)
    return np.concatenate([limits.standing_among(nearby[site.slot], interval) for site in sites])


def recount(scope: Scope, sites: Sequence[SiteRow]) -> None:
    """Rebuild these sites' running totals."""
    usage.clear(scope.connection, scope.pk, [site.slot for site in sites])
    by_latest = defaultdict(list)
    for site in sites:
        if (
            site.limits
            and (latest_us := activations.last_standing_start_us(scope.connection, scope.pk, site.slot)) is not None
        ):
            by_latest[latest_us].append(site)
    for latest_us, group in by_latest.items():
        interval = interval_at(scope, latest_us)
        nearby = _nearby(scope, group, interval)
        slots = np.array([site.slot for site in group])
        standing = np.concatenate([limits.standing_among(nearby[slot][:-1], interval) for slot in slots])
        kwh = np.array([nearby[slot][-1][1] for slot in slots])
        usage.save(scope.connection, scope.pk, limits.usage_with(slots, standing, interval, kwh))


def first_misfit(scope: Scope, site: SiteRow, after_us: int) -> ActivationRow | None:
    """Return the site's first unanswered request that breaks its limits now that an earlier one is withdrawn.

    Rounds can be opened ahead. Taking one out of a call splits the call, and the rest may then come too soon after
    the first part, or be one call too many.
    """
    if not (affected := {name: value for name, value in (site.limits or {}).items() if name in _SPLIT_BREAKS}):
        return None
    for later in activations.standing_between(scope.connection, scope.pk, [site.slot], after_us + 1, 2**62):
        if later.is_open:
            interval = interval_at(scope, later.starts_at_us)
            others = [each for each in _nearby(scope, [site], interval)[site.slot] if each[0] < later.starts_at_us]
            if limits.blocking(
                limits.as_records([affected]), limits.standing_among(others, interval), interval, 0, np.zeros(1)
            )[0]:
                return later
    return None


def already_called(scope: Scope, interval: Interval) -> list[int]:
    """Return the sites that have reported for part of this interval, in a round that was then cancelled."""
    return [
        each.slot
        for row in rounds.overlapping(scope.connection, scope.pk, interval.starts_us, interval.length_us)
        for each in activations.of_rounds(scope.connection, scope.pk, row.round, row.round)
        if each.stands
    ]


class RoundContracts:
    """The sites with limits, as a new round finds them."""

    def __init__(self, scope: Scope, roster: Sequence[SiteRow], interval: Interval) -> None:
        self._scope, self._interval = scope, interval
        self._sites = [site for site in roster if site.limits]
        self.slots: IntArray = np.array([site.slot for site in self._sites], np.intp)
        self._limits = limits.as_records([site.limits for site in self._sites])
        self._standing = limits.idle(len(self.slots))
        used = usage.load(scope.connection, scope.pk)
        used = used[np.isin(used["slot"], self.slots)]
        rows = np.searchsorted(self.slots, used["slot"])
        self._standing[rows] = limits.standing_after(used, interval)
        # A report outlives the cancellation of its round, so a site can have an activation later than this round.
        self._ahead = rows[used["ends_at_us"] > interval.starts_us]
        if len(self._ahead):
            self._standing[self._ahead] = standing_from_history(
                scope, [self._sites[row] for row in self._ahead], interval
            )

    def blocking(self, notice_minutes: float, expected_kw: FloatArray) -> IntArray:
        kwh = np.nan_to_num(expected_kw[self.slots]) * self._scope.interval_hours
        return limits.blocking(self._limits, self._standing, self._interval, notice_minutes, kwh)

    def short_slots(self) -> IntArray:
        return self.slots[limits.is_short(self._limits, self._standing)]

    def count(self, called: IntArray, expected_kw: FloatArray) -> None:
        """Add the round's activations, which are already saved, to the running totals."""
        rows = np.flatnonzero(np.isin(self.slots, called))
        slots = self.slots[rows]
        totals = limits.usage_with(
            slots, self._standing[rows], self._interval, expected_kw[slots] * self._scope.interval_hours
        )
        usage.save(self._scope.connection, self._scope.pk, totals)
        recount(self._scope, [self._sites[row] for row in np.intersect1d(rows, self._ahead)])
