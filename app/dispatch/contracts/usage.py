"""Keeping track of how much of its contract each site has used.

A round reads one row of running totals per site with limits, whatever the history. Anything that changes the past (a
decline, a cancellation, a report) recounts those totals from the activations around the site's latest.
"""

from collections.abc import Sequence
from itertools import compress, groupby

import numpy as np

from app.bandit.arrays import FloatArray, IntArray, Records
from app.bandit.savings import implied_kwh
from app.clock import MINUTE_US
from app.dispatch.contracts import limits
from app.dispatch.contracts.limits import Interval
from app.dispatch.scope import Scope
from app.store import activations, rounds, usage
from app.store.activations import ActivationRow
from app.store.sites import SiteRow

_LONGEST_WEEK_US = 8 * 24 * 60 * MINUTE_US
_SPLIT_BREAKS = ("min_rest_minutes", "max_calls_per_day", "max_calls_per_week")


def interval_at(scope: Scope, starts_at_us: int) -> Interval:
    return Interval.at(starts_at_us, scope.interval_us, scope.program.timezone, scope.rules.slack_us)


def counted_energy_kwh(cuts: Records, interval_hours: float) -> FloatArray:
    """Return the energy that counts against the week: as reported, else as expected. A rise in load earns no room."""
    # A bare reward shows only the least that was saved.
    unreported_kwh = np.fmax(cuts["expected_kw"] * interval_hours, implied_kwh(cuts["reward"], cuts["price_per_mwh"]))
    return np.where(np.isnan(cuts["saved_kwh"]), unreported_kwh, np.maximum(0.0, cuts["saved_kwh"]))


def _reach_us(scope: Scope, sites: Sequence[SiteRow]) -> int:
    return limits.reach_us(limits.as_records([site.limits for site in sites])) + 2 * scope.interval_us


def _standings(scope: Scope, sites: Sequence[SiteRow], cuts: Records, interval: Interval) -> Records:
    slots, position = np.unique([site.slot for site in sites], return_inverse=True)
    cuts = cuts[np.isin(cuts["slot"], slots)]
    rows, kwh = np.searchsorted(slots, cuts["slot"]), counted_energy_kwh(cuts, scope.interval_hours)
    return limits.standings(len(slots), rows, cuts["starts_at_us"], kwh, interval)[position]


def standing_from_history(scope: Scope, sites: Sequence[SiteRow], interval: Interval) -> Records:
    """Return the standing of sites in any interval, even one that has later activations after it."""
    reach_us = _reach_us(scope, sites)
    span = interval.week_us.start - reach_us, interval.week_us.stop + reach_us
    cuts = activations.cuts_between(scope.connection, scope.pk, [site.slot for site in sites], *span)
    return _standings(scope, sites, cuts, interval)


def recount(scope: Scope, sites: Sequence[SiteRow]) -> None:
    """Rebuild these sites' running totals, in a fixed number of statements."""
    usage.clear(scope.connection, scope.pk, [site.slot for site in sites])
    if not (limited := {site.slot: site for site in sites if site.limits}):
        return
    span_us = _LONGEST_WEEK_US + _reach_us(scope, list(limited.values()))
    cuts = activations.latest_cuts(scope.connection, scope.pk, limited, span_us)
    is_latest = np.diff(cuts["slot"], append=-1) != 0
    latest, earlier, totals = cuts[is_latest], cuts[~is_latest], [np.empty(0, usage.USAGE)]
    for starts_us in np.unique(latest["starts_at_us"]).tolist():
        last, interval = latest[latest["starts_at_us"] == starts_us], interval_at(scope, starts_us)
        group = [limited[slot] for slot in last["slot"].tolist()]
        near = earlier[earlier["starts_at_us"] >= interval.week_us.start - _reach_us(scope, group)]
        standing, kwh = _standings(scope, group, near, interval), counted_energy_kwh(last, scope.interval_hours)
        totals.append(limits.usage_with(last["slot"], standing, interval, kwh))
    usage.save(scope.connection, scope.pk, np.concatenate(totals))


def misfits(scope: Scope, sites: Sequence[SiteRow], after_us: int) -> list[ActivationRow]:
    """Return these sites' unanswered requests that break their limits now that an earlier one is withdrawn.

    Rounds can be opened ahead. Taking one out of a call splits the call, and the rest may then come too soon after
    the first part, or be one call too many.
    """
    affected = {
        site.slot: site._replace(limits=split_limits)
        for site in sites
        if (split_limits := {name: value for name, value in (site.limits or {}).items() if name in _SPLIT_BREAKS})
    }
    if not affected or not (later := activations.open_after(scope.connection, scope.pk, affected, after_us)):
        return []
    from_us = interval_at(scope, after_us).week_us.start - _reach_us(scope, list(affected.values()))
    slots = {each.slot for each in later}
    cuts, found = activations.cuts_between(scope.connection, scope.pk, slots, from_us, later[-1].starts_at_us), []
    for starts_us, together in groupby(later, key=lambda each: each.starts_at_us):
        requests, interval = list(together), interval_at(scope, starts_us)
        group = [affected[each.slot] for each in requests]
        standing = _standings(scope, group, cuts[cuts["starts_at_us"] < starts_us], interval)
        blocked = limits.blocking(
            limits.as_records([site.limits for site in group]), standing, interval, 0, np.zeros(1)
        )
        found += (broken := list(compress(requests, blocked)))
        cuts = cuts[(cuts["starts_at_us"] != starts_us) | ~np.isin(cuts["slot"], [each.slot for each in broken])]
    return found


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
