"""A site's rule, its calls and its readings, as verification needs them."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass

import numpy as np

from app import spans
from app.bandit.arrays import FloatArray, Records
from app.bandit.savings import implied_kwh
from app.clock import DAY_US, MINUTE_US
from app.dispatch.scope import Scope
from app.metering.history import LOOK_BACK_DAYS
from app.metering.verifying import CALL, LONGEST_CALL_US, Meter, Rule
from app.store import activations, rounds
from app.store import spans as stored
from app.store.sites import SiteRow

BEFORE_US = (LOOK_BACK_DAYS + 2) * DAY_US
"""How long before a call's start its baseline may look."""
AFTER_US = LONGEST_CALL_US + DAY_US
"""And how long after it the call and its rebound may last."""


def rule_of(scope: Scope, site: SiteRow) -> Rule | None:
    terms = site.baseline or scope.row.settings.get("baseline")
    return Rule(**terms) if terms else None


@dataclass(frozen=True)
class SiteCalls:
    cuts: Records
    calls: Records
    firsts: list[int]
    """Where each call's rounds start among the cuts, and then where the last one's stop."""

    def __iter__(self) -> Iterator[tuple[int, int, int, Records]]:
        """Yield when each call was told, starts and ends, and its cuts."""
        for (told_us, starts_us, ends_us), first, stop in zip(
            self.calls.tolist(), self.firsts, self.firsts[1:], strict=False
        ):
            yield told_us, starts_us, ends_us, self.cuts[first:stop]


def calls_of(scope: Scope, slots: Collection[int], from_us: int, to_us: int) -> dict[int, SiteCalls]:
    """Return each site's unbroken runs of rounds that start in the span."""
    cuts = activations.asked_between(scope.connection, scope.pk, slots, from_us, to_us)
    numbers, which = np.unique(cuts["round"], return_inverse=True)
    notices = rounds.notices(scope.connection, scope.pk, numbers.tolist())
    stated_us = (
        cuts["starts_at_us"]
        - np.array([round(notices[each] * MINUTE_US) for each in numbers.tolist()], np.int64)[which]
    )
    told_us, found = (
        np.where(cuts["told_at_us"] < stated_us, np.nan_to_num(cuts["told_at_us"]).astype(np.int64), stated_us),
        {},
    )
    for slot in slots:
        own = slice(*np.searchsorted(cuts["slot"], (slot, slot + 1)))
        starts_us = cuts["starts_at_us"][own]
        firsts = np.flatnonzero(np.diff(starts_us, prepend=-(2**62)) > scope.interval_us + scope.rules.slack_us)
        calls, edges = np.zeros(len(firsts), CALL), np.append(firsts, len(starts_us))
        calls["starts_us"], calls["told_us"] = starts_us[firsts], np.minimum.reduceat(told_us[own], firsts)
        calls["ends_us"] = calls["starts_us"] + np.diff(edges) * scope.interval_us
        found[slot] = SiteCalls(cuts[own], calls, edges.tolist())
    return found


def claimed_kwh(cuts: Records) -> FloatArray:
    """Return what each round's report says or implies, and NaN where there is none."""
    return np.where(np.isnan(cuts["saved_kwh"]), implied_kwh(cuts["reward"], cuts["price_per_mwh"]), cuts["saved_kwh"])


def days_between(from_us: int, to_us: int) -> range:
    return range(max(-(2**30), from_us // DAY_US), min(2**30, to_us // DAY_US + 1))


def meters_of(scope: Scope, calls: dict[int, SiteCalls], days: range) -> dict[int, Meter]:
    readings = spans.joined(stored.load(scope.connection, stored.READINGS, scope.pk, calls, days))
    edges = np.searchsorted(readings["series"], [list(calls), [slot + 1 for slot in calls]]).T.tolist()
    return {
        slot: Meter(readings[first:stop], own.calls, scope.program.timezone)
        for (slot, own), (first, stop) in zip(calls.items(), edges, strict=True)
    }


def meter_of(scope: Scope, slot: int, from_us: int, to_us: int) -> Meter:
    """Return all that is needed to judge calls of one site that start in the span."""
    span = from_us - BEFORE_US, to_us + AFTER_US
    return meters_of(scope, calls_of(scope, [slot], *span), days_between(*span))[slot]
