"""Keeping track of how much of its contract each site has used.

A round reads one row of running totals per site with limits, whatever the history. Anything that changes the past (a
decline, a cancellation, a report) recounts those totals from the activations around the site's latest.
"""

from collections.abc import Sequence
from itertools import compress, groupby

import numpy as np

from app.bandit.arrays import FloatArray, Records
from app.bandit.savings import implied_kwh
from app.clock import MINUTE_US
from app.dispatch.contracts import booked
from app.dispatch.scope import Scope
from app.store import activations, rounds, usage
from app.store.activations import ActivationRow
from app.store.sites import SiteRow
from app.timing import limits
from app.timing.limits import USAGE, Interval

_LONGEST_WEEK_US = 8 * 24 * 60 * MINUTE_US
_SPLIT_BREAKS = ("min_rest_minutes", "max_calls_per_day", "max_calls_per_week")


def interval_at(scope: Scope, starts_at_us: int) -> Interval:
    return Interval.at(starts_at_us, scope.interval_us, scope.program.timezone, scope.rules.slack_us)


def counted_energy_kwh(cuts: Records, interval_hours: float) -> FloatArray:
    """Return the energy that counts against the week: as reported, else as expected. A rise in load earns no room."""
    # A bare reward shows only the least that was saved.
    unreported_kwh = np.fmax(cuts["expected_kw"] * interval_hours, implied_kwh(cuts["reward"], cuts["price_per_mwh"]))
    return np.where(np.isnan(cuts["saved_kwh"]), unreported_kwh, np.maximum(0.0, cuts["saved_kwh"]))


def reach_us(scope: Scope, sites: Sequence[SiteRow]) -> int:
    return limits.reach_us(limits.as_records([site.limits for site in sites])) + 2 * scope.interval_us


def standings(
    scope: Scope, sites: Sequence[SiteRow], cuts: Records, interval: Interval, ahead: Records | None = None
) -> Records:
    """Return the standing of sites from their cuts, and from those that are booked ``ahead``."""
    slots, position = np.unique([site.slot for site in sites], return_inverse=True)
    cuts = cuts if ahead is None else booked.merged(cuts, ahead)
    cuts = cuts[np.isin(cuts["slot"], slots)]
    rows, kwh = np.searchsorted(slots, cuts["slot"]), counted_energy_kwh(cuts, scope.interval_hours)
    found = limits.standings(len(slots), rows, cuts["starts_at_us"], kwh, interval)
    if ahead is not None:
        own = ahead[np.isin(ahead["slot"], slots)]
        limits.note_bookings(found, np.searchsorted(slots, own["slot"]), own["starts_at_us"], interval)
    return found[position]


def cuts_around(scope: Scope, sites: Sequence[SiteRow], first: Interval, last: Interval) -> Records:
    """Return all of these sites' cuts that can bear on the intervals from the first to the last."""
    reach = reach_us(scope, sites)
    span = first.week_us.start - reach, last.week_us.stop + reach
    return activations.cuts_between(scope.connection, scope.pk, [site.slot for site in sites], *span)


def standing_from_history(
    scope: Scope, sites: Sequence[SiteRow], interval: Interval, ahead: Records | None = None
) -> Records:
    """Return the standing of sites in any interval, even one that has later activations after it."""
    if ahead is None:
        ahead = booked.as_cuts(scope, booked.pending(scope, interval.starts_us), interval.starts_us)
    return standings(scope, sites, cuts_around(scope, sites, interval, interval), interval, ahead)


def recount(scope: Scope, sites: Sequence[SiteRow]) -> None:
    """Rebuild these sites' running totals, in a fixed number of statements."""
    usage.clear(scope.connection, scope.pk, [site.slot for site in sites])
    if not (limited := {site.slot: site for site in sites if site.limits}):
        return
    span_us = _LONGEST_WEEK_US + reach_us(scope, list(limited.values()))
    cuts = activations.latest_cuts(scope.connection, scope.pk, limited, span_us)
    is_latest = np.diff(cuts["slot"], append=-1) != 0
    latest, earlier, totals = cuts[is_latest], cuts[~is_latest], [np.empty(0, USAGE)]
    for starts_us in np.unique(latest["starts_at_us"]).tolist():
        last, interval = latest[latest["starts_at_us"] == starts_us], interval_at(scope, starts_us)
        group = [limited[slot] for slot in last["slot"].tolist()]
        near = earlier[earlier["starts_at_us"] >= interval.week_us.start - reach_us(scope, group)]
        standing, kwh = standings(scope, group, near, interval), counted_energy_kwh(last, scope.interval_hours)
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
    from_us = interval_at(scope, after_us).week_us.start - reach_us(scope, list(affected.values()))
    slots = {each.slot for each in later}
    cuts, found = activations.cuts_between(scope.connection, scope.pk, slots, from_us, later[-1].starts_at_us), []
    ahead = booked.as_cuts(scope, booked.pending(scope, after_us), after_us)
    for starts_us, together in groupby(later, key=lambda each: each.starts_at_us):
        requests, interval = list(together), interval_at(scope, starts_us)
        group = [affected[each.slot] for each in requests]
        # A request that leads into a booking is part of it. Any other must leave the booking its call.
        joins = np.isin(ahead["slot"], [each.slot for each in requests]) & (ahead["starts_at_us"] > interval.ends_us)
        joins &= ~np.isin(ahead["slot"], _leading_into(cuts, ahead, starts_us, scope.interval_us))
        standing = standings(
            scope, group, booked.merged(cuts[cuts["starts_at_us"] < starts_us], ahead[joins]), interval
        )
        blocked = limits.blocking(
            limits.as_records([site.limits for site in group]), standing, interval, 0, np.zeros(1)
        )
        found += (broken := list(compress(requests, blocked)))
        cuts = cuts[(cuts["starts_at_us"] != starts_us) | ~np.isin(cuts["slot"], [each.slot for each in broken])]
    return found


def _leading_into(cuts: Records, ahead: Records, from_us: int, length_us: int) -> list[int]:
    """Return the sites that cut without a break from this time until a booked round."""
    slots, first = np.unique(ahead["slot"], return_index=True)
    later = cuts["slot"][cuts["starts_at_us"] >= from_us]
    rounds_cut = np.searchsorted(later, slots, "right") - np.searchsorted(later, slots)
    return slots[ahead["starts_at_us"][first] <= from_us + rounds_cut * length_us].tolist()


def already_called(scope: Scope, interval: Interval) -> list[int]:
    """Return the sites that have reported for part of this interval, in a round that was then cancelled."""
    return [
        each.slot
        for row in rounds.overlapping(scope.connection, scope.pk, interval.starts_us, interval.length_us)
        for each in activations.of_rounds(scope.connection, scope.pk, row.round, row.round)
        if each.stands
    ]
