"""Changing the price at which a round is settled. Its decision stands."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from app.bandit.arrays import Records
from app.bandit.savings import reward_dollars
from app.clock import DAY_US
from app.dispatch.contracts import usage
from app.dispatch.meters import unsettling
from app.dispatch.prices.lookup import Source, ZonePrices, blended
from app.dispatch.scope import Happened, Scope
from app.store import activations, former_terms, rounds, sites
from app.store.activations import ActivationRow
from app.store.rounds import RoundRow
from app.store.sites import SiteRow

PRICE_TERMS = ("price_per_mwh", "prices_per_mwh")
_ROUNDS_AT_A_TIME = 200


def price_in(terms: Mapping[str, Any], zone: str | None) -> float | None:
    return (terms["prices_per_mwh"] or {}).get(zone, terms["price_per_mwh"])


def follow_market(scope: Scope, real_time: Records) -> None:
    """Settle the rounds that named no price at these real-time prices, which have just been stored."""
    if not len(real_time):
        return
    span = int(real_time["starts_us"].min()) - scope.interval_us + 1, int(real_time["ends_us"].max()) - 1
    days = set((real_time["starts_us"] // DAY_US).tolist())
    following = [
        row
        for row in rounds.starting_between(scope.connection, scope.pk, *span)
        if row.follows_market and not days.isdisjoint((row.starts_at_us // DAY_US, row.ends_at_us // DAY_US))
    ]
    if not following:
        return
    roster = sites.page(scope.connection, scope.pk)
    market = ZonePrices(scope, {site.zone for site in roster} | former_terms.zones(scope.connection, scope.pk))
    for start in range(0, len(following), _ROUNDS_AT_A_TIME):
        rows = following[start : start + _ROUNDS_AT_A_TIME]
        decided = np.array(
            [[price_in(row.supplied or {}, zone) for row in rows] for zone in (None, *market.zones)], float
        )
        settled = blended(*market.published(Source.REAL_TIME, np.array([row.starts_at_us for row in rows])), decided)
        for row, prices in zip(rows, map(market.as_terms, settled.T), strict=True):
            if any(row.terms[name] != prices[name] for name in PRICE_TERMS):
                _settle(scope, row._replace(corrected=prices), roster)


def apply_correction(scope: Scope, row: RoundRow, prices: dict[str, Any]) -> None:
    scope.record(Happened.ROUND_REPRICED, round=row.round, prices=prices)
    _settle(scope, row._replace(corrected=prices, follows_market=False), sites.page(scope.connection, scope.pk))


def _settle(scope: Scope, row: RoundRow, roster: Sequence[SiteRow]) -> None:
    then, terms = former_terms.zones_in_round(scope.connection, scope.pk, row.round), row.terms
    by_site = [price_in(terms, then.get(site.slot, site.zone)) for site in roster]
    priced = [price for price in by_site if price is not None]
    mean_per_mwh = sum(priced) / len(priced) if priced else terms["price_per_mwh"]
    changes = {"corrected": row.corrected, "follows_market": row.follows_market, "mean_price_per_mwh": mean_per_mwh}
    rounds.change(scope.connection, scope.pk, row.round, **changes)
    made = activations.of_rounds(scope.connection, scope.pk, row.round, row.round)
    changed = [each for each in made if reprice(each, by_site[each.slot])]
    activations.save(scope.connection, scope.pk, changed)
    # The energy that a bare reward implies depends on the round's price.
    bare = [each for each in changed if each.report_version and each.saved_kwh is None]
    usage.recount(scope, [roster[each.slot] for each in bare])
    unsettling.around(scope, bare)


def reprice(activation: ActivationRow, price_per_mwh: float | None) -> bool:
    """Return whether that changed anything. A bare reward is the site's own figure, and stays."""
    if price_per_mwh is None or price_per_mwh == activation.price_per_mwh:
        return False
    activation.price_per_mwh = price_per_mwh
    if activation.saved_kwh is not None:
        figures = np.array([price_per_mwh, activation.saved_kwh, activation.delay_cost])
        activation.reward = float(reward_dollars(*figures))
    return True
