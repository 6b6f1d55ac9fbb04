"""Completing a round's request from the stored prices and from the events that it is part of."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from app.bandit.arrays import Records
from app.clock import to_us
from app.dispatch.errors import Invalid
from app.dispatch.events import due
from app.dispatch.prices.lookup import RoundPrices
from app.dispatch.scope import Scope
from app.schemas import bounds
from app.schemas.rounds import RoundRequest
from app.store.rounds import RoundRow
from app.store.sites import SiteRow


@dataclass(frozen=True)
class Terms:
    asked: RoundRequest
    supplied: dict[str, Any] = field(default_factory=dict)
    booked: Records = field(default_factory=lambda: np.empty(0, due.DUE))
    prices: RoundPrices | None = None
    is_scheduled: bool = False

    @property
    def request(self) -> RoundRequest:
        return self.asked.model_copy(update={name: value for name, value in self.supplied.items() if name != "events"})


def complete(scope: Scope, roster: Sequence[SiteRow], asked: RoundRequest, *, is_scheduled: bool = False) -> Terms:
    starts_us, supplied, prices = to_us(asked.starts_at), dict[str, Any](), None
    events = due.events_at(scope, starts_us)
    if events:
        # Each event is a promise of its own, so those that overlap add up.
        promised_kw = min(bounds.QUANTITY, sum(each.request["target_kw"] for each in events))
        supplied["events"] = [each.id for each in events]
        if asked.target_kw is None or asked.target_kw < promised_kw:
            supplied |= {"target_kw": promised_kw, "confidence": max(each.request["confidence"] for each in events)}
    elif asked.budget is None and asked.target_kw is None:
        raise Invalid("budget is required, unless target_kw is given or the round is in an event", "budget")

    takes_stored = scope.row.has_prices and not asked.names_a_price
    if takes_stored or scope.program.hold_back:
        prices = RoundPrices(scope, {site.zone for site in roster}, starts_us)
    if prices and takes_stored:
        supplied |= prices.as_terms(prices.best_per_mwh())
    elif not asked.names_a_price:
        supplied |= {"price_per_mwh": asked.price_per_mwh, "prices_per_mwh": None}
    return Terms(asked, supplied, due.bookings_at(scope, events, starts_us), prices, is_scheduled)


def asked_of(row: RoundRow) -> RoundRequest:
    """Return a stored round's request as it was sent."""
    unnamed = {"price_per_mwh": None} if "price_per_mwh" in (row.supplied or {}) else {}
    return RoundRequest.model_validate(row.request | unnamed)
