"""What verified calls are worth in a period."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from app.bandit.arrays import FloatArray
from app.bandit.savings import KWH_PER_MWH
from app.dispatch.meters import records
from app.dispatch.prices.lookup import Source, ZonePrices, blended
from app.dispatch.scope import Scope
from app.metering.verifying import LONGEST_CALL_US
from app.store import activations, former_terms, meters
from app.store.meters import CallRow
from app.store.sites import SiteRow

_SITES_AT_A_TIME = 500


@dataclass
class Metered:
    verified_calls: int = 0
    verified_kwh: float = 0.0
    rebound_kwh: float = 0.0
    dollars: float = 0.0
    """With its sign. It is floored for the period, since flooring each call would pay for noise."""


def by_site(scope: Scope, roster: Sequence[SiteRow], from_us: int, to_us: int) -> dict[int, Metered]:
    """A round counts in the period in which it starts, and a rebound with its call's last round."""
    rules = {site.slot: rule for site in roster if (rule := records.rule_of(scope, site))}
    found, slots, by_slot = {slot: Metered() for slot in rules}, list(rules), {site.slot: site for site in roster}
    for start in range(0, len(slots), _SITES_AT_A_TIME):
        some, earliest_us, charged = slots[start : start + _SITES_AT_A_TIME], from_us - LONGEST_CALL_US, []
        cuts = activations.cuts_between(scope.connection, scope.pk, some, earliest_us, to_us + LONGEST_CALL_US)
        edges = dict(
            zip(some, np.searchsorted(cuts["slot"], [some, [slot + 1 for slot in some]]).T.tolist(), strict=True)
        )
        for call in meters.calls(scope.connection, scope.pk, some, earliest_us, to_us - 1):
            own, kwh, total = cuts[slice(*edges[call.slot])], call.kwh_by_round, found[call.slot]
            own = own[np.searchsorted(own["starts_at_us"], call.starts_at_us) :][: len(kwh)]
            if call.unverified or len(own) < len(kwh):
                continue
            inside = (own["starts_at_us"] >= from_us) & (own["starts_at_us"] < to_us)
            total.verified_calls += int(inside[0])
            total.verified_kwh += float(kwh[inside].sum())
            total.dollars += float(kwh[inside] @ own["price_per_mwh"][inside]) / KWH_PER_MWH
            if inside[-1] and call.rebound_kwh:
                total.rebound_kwh += call.rebound_kwh
                if rules[call.slot].charge_rebound:
                    charged.append((call, int(own["round"][-1]), float(own["price_per_mwh"].mean())))
        for (call, *_), price in zip(charged, _rebound_prices(scope, by_slot, charged).tolist(), strict=True):
            found[call.slot].dollars -= (call.rebound_kwh or 0.0) * price / KWH_PER_MWH
    return found


def _rebound_prices(
    scope: Scope, roster: dict[int, SiteRow], charged: Sequence[tuple[CallRow, int, float]]
) -> FloatArray:
    """Deferred work is charged at the mean real-time price of when it ran or, with none stored, at the call's own."""
    own_per_mwh = np.array([price for *_, price in charged])
    if not charged or not scope.row.has_prices:
        return own_per_mwh
    former = former_terms.of_sites(scope.connection, scope.pk, {call.slot for call, *_ in charged})
    zones = [
        next((each.zone for each in former[call.slot] if each.through_round >= number), roster[call.slot].zone)
        for call, number, _ in charged
    ]
    market, times_us = (
        ZonePrices(scope, zones),
        np.array([(call.ends_at_us, call.rebound_until_us) for call, *_ in charged]),
    )
    rows = np.array([market.row_of.get(zone, 0) for zone in zones])
    return blended(*market.means(Source.REAL_TIME, rows, times_us[:, 0], times_us[:, 1]), own_per_mwh)
