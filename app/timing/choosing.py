"""Choosing among the sites that a round could call, and giving each its reason and rank."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from app.bandit.arrays import BoolArray, IntArray, Records
from app.bandit.target import Promise, Target
from app.timing.reasons import Reason


@dataclass(frozen=True)
class Claims:
    """By site, who goes first, in this order."""

    booked: BoolArray
    short: BoolArray
    """Owed the rest of a minimum duration, which is kept even when the price has fallen to nothing."""
    in_scarce_call: BoolArray
    """Has spent one of few calls, which a break would waste."""


@dataclass(frozen=True)
class Aim:
    budget: int
    target: Target | None = None
    fills_budget: bool = True
    """False where only as many are wanted as the target needs."""
    keeps_minimums: bool = False
    """Whether minimum durations are finished whatever the budget, as bookings always are."""


def choose(sheet: Records, in_order: Callable[[BoolArray], IntArray], claims: Claims, aim: Aim) -> Promise | None:
    free = sheet["reason"] == 0
    booked, short = np.flatnonzero(free & claims.booked), in_order(free & claims.short & ~claims.booked)
    others, price = free & ~claims.booked & ~claims.short, sheet["price_per_mwh"]
    is_held = price < sheet["reserve_per_mwh"]
    worthwhile = others & (price > 0) & ~is_held
    going_on, fresh = in_order(worthwhile & claims.in_scarce_call), in_order(worthwhile & ~claims.in_scarce_call)
    # Only a target reaches these. Of those held back, the nearest to its reserve price loses least.
    held, unpaid = in_order(others & (price > 0) & is_held), in_order(others & ~(price > 0))
    held = held[np.argsort((sheet["reserve_per_mwh"] - price)[held], kind="stable")]

    ranked = np.concatenate([booked, short, going_on, fresh])
    budget = max(aim.budget, len(booked) + len(short) * aim.keeps_minimums)
    chosen, promise = ranked[:budget], None
    for sites, reason in ((ranked, Reason.OUTRANKED), (held, Reason.HELD_BACK), (unpaid, Reason.PRICE_NOT_POSITIVE)):
        sheet["reason"][sites] = reason
    if (target := aim.target) is not None:
        committed = len(chosen) if aim.fills_budget else len(booked) + len(short)
        chosen = target.choose(ranked, committed, budget)
        for reserves in (held, unpaid):
            ranked = np.concatenate([ranked, reserves])
            if len(reserves) and not target.is_met(chosen):
                chosen = target.choose(ranked, committed, budget)
        promise = target.promise(chosen)
        passed = np.flatnonzero(np.isin(ranked, chosen)).max(initial=-1) + 1
        was_free = sheet["reason"][ranked] == Reason.OUTRANKED
        sheet["reason"][ranked[:passed][was_free[:passed]]] = Reason.TOO_SMALL
        if len(chosen) < budget:
            sheet["reason"][ranked[passed:][was_free[passed:]]] = Reason.TARGET_MET
    sheet["rank"][ranked] = np.arange(1, len(ranked) + 1)
    sheet["reason"][chosen] = np.where(claims.short[chosen], Reason.CONTINUING, Reason.SELECTED)
    sheet["reason"][booked] = Reason.BOOKED
    return promise
