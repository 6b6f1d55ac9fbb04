"""The contracts of a whole fleet, as a new round finds and leaves them."""

from collections.abc import Collection, Sequence

import numpy as np

from app.bandit.arrays import FloatArray, IntArray, Records
from app.dispatch.contracts import booked
from app.dispatch.contracts.usage import recount, standing_from_history
from app.dispatch.scope import Scope
from app.store import usage
from app.store.sites import SiteRow
from app.timing import limits
from app.timing.limits import Interval


class RoundContracts:
    """The sites with limits, as a new round finds them."""

    def __init__(self, scope: Scope, roster: Sequence[SiteRow], interval: Interval, due: Collection[int] = ()) -> None:
        """``due`` are the bookings that this round is to activate."""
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
        # Bookings are in no running total, so their sites are counted afresh too.
        bookings = booked.pending(scope, interval.starts_us)
        self._is_due = np.isin(self.slots, [each.slot for each in bookings if each.booking in due])
        ahead = booked.as_cuts(scope, [each for each in bookings if each.booking not in due], interval.starts_us)
        self._ahead = np.union1d(self._ahead, np.flatnonzero(np.isin(self.slots, ahead["slot"])))
        if len(self._ahead):
            sites = [self._sites[row] for row in self._ahead]
            self._standing[self._ahead] = standing_from_history(scope, sites, interval, ahead)

    def blocking(self, notice_minutes: float, expected_kw: FloatArray) -> IntArray:
        kwh = np.nan_to_num(expected_kw[self.slots]) * self._scope.interval_hours
        terms = self._limits.copy()
        terms["min_notice_minutes"][self._is_due] = 0  # the booking gave notice
        return limits.blocking(terms, self._standing, self._interval, notice_minutes, kwh)

    def allowances(self) -> Records:
        return limits.allowances(self._limits, self._standing, self._interval)

    def short_slots(self) -> IntArray:
        return self.slots[limits.is_short(self._limits, self._standing)]

    def counted_call_slots(self) -> IntArray:
        return self.slots[limits.is_in_counted_call(self._limits, self._standing)]

    def count(self, called: IntArray, expected_kw: FloatArray) -> None:
        """Add the round's activations, which are already saved, to the running totals."""
        rows = np.flatnonzero(np.isin(self.slots, called))
        slots = self.slots[rows]
        totals = limits.usage_with(
            slots, self._standing[rows], self._interval, expected_kw[slots] * self._scope.interval_hours
        )
        usage.save(self._scope.connection, self._scope.pk, totals)
        recount(self._scope, [self._sites[row] for row in np.intersect1d(rows, self._ahead)])
