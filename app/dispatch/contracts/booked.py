"""Bookings as contracts see them: cuts that are certain to come, though no round has asked for them yet."""

from collections.abc import Sequence

import numpy as np

from app.bandit.arrays import Records, runs
from app.dispatch.scope import Scope
from app.store import events
from app.store.activations import CUT
from app.store.events import BookingRow


def pending(scope: Scope, from_us: int) -> list[BookingRow]:
    """Return the bookings that a round from this time on may still activate."""
    if not scope.row.bookings:
        return []
    return events.standing_after(scope.connection, scope.pk, undecided_from_us(scope, from_us) + scope.interval_us // 2)


def undecided_from_us(scope: Scope, from_us: int) -> int:
    return max(from_us, scope.row.busy_until_us or from_us)


def as_cuts(scope: Scope, bookings: Sequence[BookingRow], from_us: int) -> Records:
    """Return a cut for each booked round that has not been opened. A round belongs where its middle is."""
    times = np.array([(each.slot, each.starts_at_us, each.ends_at_us) for each in bookings], np.int64).reshape(-1, 3)
    whose, nth = runs(np.zeros(len(times), int), (times[:, 2] - times[:, 1]) // scope.interval_us)
    cuts = np.zeros(len(whose), CUT)
    cuts["slot"], cuts["starts_at_us"] = times[whose, 0], times[whose, 1] + nth * scope.interval_us
    cuts["expected_kw"] = np.array([each.expected_kw for each in bookings])[whose]
    cuts["saved_kwh"] = cuts["reward"] = np.nan
    return cuts[cuts["starts_at_us"] + scope.interval_us // 2 > undecided_from_us(scope, from_us)]


def merged(cuts: Records, booked: Records) -> Records:
    """Return both by site and time. A reported cut can outlive its round, and then stands in the booked one's place."""
    if not len(booked):
        return cuts
    both = np.concatenate([cuts, booked])
    both = both[np.lexsort((both["starts_at_us"], both["slot"]))]
    return both[(np.diff(both["slot"], prepend=-1) != 0) | (np.diff(both["starts_at_us"], prepend=0) != 0)]
