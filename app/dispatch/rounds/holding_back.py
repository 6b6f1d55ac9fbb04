"""The reserve prices of a round's sites."""

from collections.abc import Sequence

import numpy as np

from app.bandit.arrays import BoolArray, FloatArray
from app.bandit.rounds import ScoredRound
from app.dispatch.contracts.in_round import RoundContracts
from app.dispatch.prices.lookup import RoundPrices
from app.store.sites import SiteRow
from app.timing import holding
from app.timing.limits import Interval


def reserve_prices(
    prices: RoundPrices,
    roster: Sequence[SiteRow],
    interval: Interval,
    contracts: RoundContracts,
    scored: ScoredRound,
    is_free: BoolArray,
    *,
    is_named: bool,
) -> FloatArray:
    """Return NaN for sites that are not free to be called, and for those whose calls are not scarce."""
    reserve, is_free = np.full(len(roster), np.nan), is_free[contracts.slots]
    if not is_free.any():
        return reserve
    slots, sites = contracts.slots[is_free], contracts.allowances()[is_free]
    sites["zone"] = [prices.row_of.get(roster[slot].zone, 0) for slot in slots.tolist()]
    holding.note_savings(sites, scored, slots)
    is_known = (prices.real_time[1] > 0) | is_named
    lags = [0 if known else each.rounds_since_seen for each, known in zip(prices.forecasts, is_known, strict=True)]
    reserve[slots] = holding.reserve_prices(
        holding.Outlook(prices.forecasts[0].grid, interval.rounds_left_in_week, prices.forecasts, lags), sites
    )
    return reserve
